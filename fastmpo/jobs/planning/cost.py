"""The time, memory and disk of one task, by its method and its measures.

Work is counted in single-precision matrix-product flops. One measured rate turns it into seconds.
"""

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import threadpoolctl

from fastmpo import limits
from fastmpo.circuits.circuit import Circuit, Operation, layers_of
from fastmpo.circuits.measures import AGAINST_NOISELESS, NAMED
from fastmpo.circuits.observables import parse_observable
from fastmpo.engine.states import dense_cost
from fastmpo.jobs.planning import chain_cost
from fastmpo.jobs.planning.chain_cost import PROCESS_BYTES
from fastmpo.jobs.study.points import Cost, Point
from fastmpo.settings import Settings

_DENSE_RATE = 60e9  # at which `dense_cost` states its seconds
_DENSE_SITES = 60  # beyond this, no more memory is needed to be refused
_LOWER_RUNGS = 1.5  # error bars take two more runs, at χ/2 and χ/√2


def estimate(point: Point) -> Cost:
    return point.outline.cost if point.outline else _brickwork_cost(point)


def circuit_cost(circuit: Circuit, point: Point) -> Cost:
    layers = layers_of(circuit)
    on_chain = functools.partial(chain_cost.of_circuit, circuit)
    return _by_method(point, circuit.dim, on_chain, functools.partial(_cone_share, layers))


def goes_backwards(point: Point) -> bool:
    settings = point.settings
    usual = point.only_observables and not (settings.cutoff or settings.max_error)
    return settings.method == "observable" or (settings.method == "auto" and usual)


@functools.cache
def product_rate(seconds: float = 0.5) -> float:
    """The flops per second of a single-precision matrix product, on one core of this machine.

    It is the best over so many `seconds`: a core that wakes up, or is shared, is slow for a while.
    """
    matrix, out = np.ones((2, 512, 512), np.float32)
    times: list[float] = []
    with threadpoolctl.threadpool_limits(1):
        while sum(times) < seconds:
            start = time.perf_counter()
            np.matmul(matrix, matrix, out=out)
            times.append(time.perf_counter() - start)
    return 2 * 512**3 / min(times)


@functools.lru_cache(maxsize=4096)
def _brickwork_cost(point: Point) -> Cost:
    on_chain = functools.partial(chain_cost.of_brickwork, point.qubits, point.depth)
    return _by_method(point, 2, on_chain, lambda sites: (len(sites) + point.depth) / point.qubits)


def _by_method(
    point: Point,
    dim: int,
    on_chain: Callable[[Settings], tuple[Cost, np.ndarray]],
    cone_share: Callable[[set[int]], float],
) -> Cost:
    """`on_chain` also counts the gates of each layer. `cone_share` is of those that reach sites."""
    settings = point.settings
    if settings.tolerance:
        settings = replace(settings, chi=settings.chi or limits.TOLERANCE_BOND)
    cost, gates = on_chain(Settings() if settings.method == "dense" else settings)
    supports = [
        {site for product in parse_observable(name).terms for site, _ in product}
        for name in point.measure
        if name not in NAMED
    ]
    if settings.method == "dense":
        cost = _dense(point, dim, cost, gates)
    elif goes_backwards(point):  # a run for each observable and depth, within its light cone
        share = sum(min(cone_share(sites), 1.0) for sites in supports)
        cost = cost._replace(work=_LOWER_RUNGS * max(share, 0.01) * np.cumsum(cost.work))
    elif _may_turn_dense(point, dim):  # it does so only where a chain's memory would serve too
        cost = cost._replace(work=_dense(point, dim, cost, gates).work)
    elif supports:
        cost = cost._replace(work=_LOWER_RUNGS * cost.work)
    if not {*AGAINST_NOISELESS} & {*point.measure}:
        return cost
    # The noiseless circuit is evolved beside the noisy one.
    return cost._replace(
        work=2 * cost.work,
        state_bytes=2 * cost.state_bytes,
        peak_bytes=cost.peak_bytes + cost.state_bytes,
    )


def _may_turn_dense(point: Point, dim: int) -> bool:
    settings = point.settings
    if settings.method != "auto" or settings.cutoff or settings.max_error or settings.svd != "auto":
        return False
    full = dim ** (min(point.qubits, _DENSE_SITES) // 2 * 2)
    return full <= (settings.chi or limits.BOND)


def _dense(point: Point, dim: int, exact_chain: Cost, gates: np.ndarray) -> Cost:
    """The first layers are taken on a chain, for as long as that is cheaper."""
    sites, entropies = min(point.qubits, _DENSE_SITES), "entropy" in point.measure
    single, exact = point.settings.precision == "single", point.settings.method != "dense"
    length = dense_cost.coefficients(sites, dim)
    step = _DENSE_RATE * dense_cost.step_seconds(length, dim**4, single=single)
    end = entropies and _DENSE_RATE * dense_cost.entropy_seconds(
        sites, dim, single=single, exact=exact
    )
    layers = np.minimum(np.diff(exact_chain.work), gates.clip(1) * step + end)
    held = dense_cost.memory(sites, dim, single=single, entropies=entropies, exact=exact)
    return exact_chain._replace(
        work=np.cumsum([0, *layers]),
        step_work=max(16 * step, end),
        state_bytes=float(length * (4 if single else 8)),
        peak_bytes=PROCESS_BYTES + held,
        result_bytes=8.0 * len(layers) * (sites + dense_cost.EXACT_SIDE / 2),
    )


def _cone_share(layers: Sequence[Sequence[Operation]], sites: set[int]) -> float:
    joint = [each.wires for layer in layers for each in layer if len(each.wires) > 1]
    reached, count = set(sites), 0
    for wires in reversed(joint):
        if not reached.isdisjoint(wires):
            reached.update(wires)
            count += 1
    return count / max(len(joint), 1)
