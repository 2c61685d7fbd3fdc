"""An experiment as steps on a window of live sites.

A site is either live, and part of the state vector, or has a definite value, like a bit. It enters
the window at the first gate that needs it there, and leaves when it collapses to a value.
"""

import enum
import functools
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from fastmpo.circuits import basis
from fastmpo.circuits.operators import Product, factors, pauli_and_sign
from fastmpo.compiler.pure.experiment import Experiment, Instruction

_ROUNDING = 1e-14
_MOST_PARTS = 256  # of one gate, so that their product cannot overflow


class Step(NamedTuple):
    """kind    what it does
    gate       the product of its parts: unitaries, channels, or a measurement with a condition
    prepare    brings its sites in, in one of its part's vectors
    collapse   measures a site, and takes it out of the window
    classical  its part is a stochastic map on bits, and on sites that are not live
    read       takes the expectation of a product
    compare    takes the fidelity and XEB
    staircase  its gates, of which the first brings two qubits in; then its wires collapse
    """

    kind: Literal["gate", "prepare", "collapse", "classical", "read", "compare", "staircase"]
    wires: tuple[int, ...]
    parts: tuple[Instruction, ...] = ()
    entering: tuple[int, ...] = ()  # the sites that were not live before
    row: int = 0
    column: int = 0  # of a product among the experiment's
    paulis: Product = ()  # its factors, apart from:
    diagonals: tuple[tuple[int, tuple[float, ...]], ...] = ()  # (site, entries)
    gates: tuple["Step", ...] = ()

    @property
    def leaving(self) -> tuple[int, ...]:
        return self.wires if self.kind in ("collapse", "staircase") else ()

    @property
    def condition(self) -> tuple[tuple[int, int], ...]:
        return self.parts[0].condition if self.parts else ()


class _Seen(enum.IntEnum):
    """How much of a wire's state the results depend on."""

    NOTHING = 0
    VALUE = 1
    AMPLITUDES = 2


def steps_of(experiment: Experiment, sampled: dict[int, int]) -> list[Step]:
    """The sites of `sampled` are measured at the end, each along its `axis_of`."""
    whole = list(_in_time(experiment, sampled))
    return _fused(_with_window(_visible(whole, experiment), experiment.dim))


def rows_of(experiment: Experiment) -> int:
    return len(experiment.layers) if experiment.every_layer else 1


def _in_time(experiment: Experiment, sampled: dict[int, int]) -> Iterator[Instruction | Step]:
    def readings(row: int) -> Iterator[Instruction | Step]:
        if experiment.noiseless is not None:
            yield Step("compare", tuple(range(experiment.num_sites)), row=row)
        for site, axis in sampled.items():
            yield from _turned(site, _eigenvectors(axis, dim))
            yield Step("collapse", (site,))
        for column, product in enumerate(experiment.products):
            # A factor that is no Pauli matrix is read in its own basis.
            paulis = tuple(
                each for each in product if dim == 2 and each[1] < 4 and each[0] not in sampled
            )
            others = sorted(set(product) - set(paulis))
            diagonals = tuple((site, _eigenvalues(factor, dim)) for site, factor in others)
            turns = [
                (site, _eigenvectors(axis_of(factor, dim), dim))
                for site, factor in others
                if site not in sampled
            ]
            for site, vectors in turns:
                yield from _turned(site, vectors)
            sites = tuple(site for site, _ in product)
            yield Step("read", sites, row=row, column=column, paulis=paulis, diagonals=diagonals)
            for site, vectors in turns:
                yield from _turned(site, vectors.conj().T)

    dim = experiment.dim
    for row, layer in enumerate(experiment.layers):
        for each in layer:
            yield _as_channel(each) if each.kind == "prepare" and len(each.wires) == 1 else each
        if experiment.every_layer:
            yield from readings(row)
    if not experiment.every_layer:
        yield from readings(0)


@functools.cache
def axis_of(factor: int, dim: int) -> int:
    """A factor with the same eigenvectors, or 0 if it is diagonal."""
    matrix = _matrix(factor, dim)
    if np.array_equal(matrix, np.diag(matrix.diagonal())):
        return 0
    return pauli_and_sign(factor)[0] if dim == 2 else factor


@functools.cache
def _matrix(factor: int, dim: int) -> np.ndarray:
    return np.tensordot(factors(dim)[factor], basis.elements(dim), 1) * dim**0.5


@functools.cache
def _eigenvectors(axis: int, dim: int) -> np.ndarray:
    return np.linalg.eigh(_matrix(axis, dim))[1] if axis else np.eye(dim)


@functools.cache
def _eigenvalues(factor: int, dim: int) -> tuple[float, ...]:
    vectors = _eigenvectors(axis_of(factor, dim), dim)
    return tuple((vectors.conj().T @ _matrix(factor, dim) @ vectors).diagonal().real.round(14))


def _turned(site: int, vectors: np.ndarray) -> Iterator[Instruction]:
    """The gate that takes these columns to |0⟩, |1⟩, …, if any is needed."""
    if not np.array_equal(vectors, np.eye(len(vectors))):
        yield Instruction("unitary", (site,), vectors.conj().T[None])


def _as_channel(prepare: Instruction) -> Instruction:
    """Multiples of unitaries that take |0⟩ to the vectors, which fuse like any other gate."""
    assert prepare.operators is not None
    q, r = np.linalg.qr(prepare.operators[:, :, None], mode="complete")
    return prepare._replace(kind="channel", operators=q * r[:, :1])


def _visible(whole: list[Instruction | Step], experiment: Experiment) -> list[Instruction | Step]:
    """Backwards: drop what no result sees, and measure before what only permutes values."""
    dim = experiment.dim
    seen = [_Seen.NOTHING] * (experiment.num_sites + experiment.num_bits)
    for bit in experiment.bits:
        seen[experiment.num_sites + bit] = _Seen.VALUE
    kept: list[Instruction | Step] = []
    for each in reversed(whole):
        if isinstance(each, Step):
            kept.append(each)
            for site in each.wires:
                seen[site] = _Seen.VALUE if each.kind == "collapse" else _Seen.AMPLITUDES
            continue
        kind, wires, _, condition = each
        most = max([seen[wire] for wire in wires])
        if not most:
            continue
        if kind in ("measure", "reset") and not condition:
            each = Instruction("classical", wires, _values_map(kind, dim))
            seen[wires[0]] = _Seen.VALUE
            seen[wires[-1]] = _Seen.NOTHING  # it is overwritten
        else:
            if kind == "reset":
                each = Instruction("channel", wires, _resetting(dim), condition)
            if most == _Seen.VALUE:
                each = _on_values(each, dim, backwards=True)
            for wire in wires:
                is_value = each.kind == "classical" or wire >= experiment.num_sites
                seen[wire] = _Seen.VALUE if is_value else _Seen.AMPLITUDES
        for wire, _ in condition:
            seen[wire] = _Seen.VALUE
        kept.append(each)
    return kept[::-1]


def _with_window(visible: list[Instruction | Step], dim: int) -> Iterator[Step]:
    """Forwards: a site keeps its definite value for as long as it can."""
    live: set[int] = set()

    def collapsed(sites: tuple[int, ...]) -> list[Step]:
        leaving = [site for site in sites if site in live]
        live.difference_update(leaving)
        return [Step("collapse", (site,)) for site in leaving]

    def entered(sites: tuple[int, ...]) -> tuple[int, ...]:
        entering = tuple(site for site in sites if site not in live)
        live.update(entering)
        return entering

    for each in visible:
        if isinstance(each, Step):
            if each.kind == "collapse":
                yield from collapsed(each.wires)
            else:
                yield each._replace(entering=entered(each.wires)) if each.kind != "read" else each
            continue
        if live.isdisjoint(each.wires):
            each = _on_values(each, dim, backwards=False)
        if each.kind == "classical":
            yield from collapsed(each.wires)
            yield Step("classical", each.wires, (each,))
        else:
            sites = each.wires[:1] if each.kind == "measure" else each.wires
            yield Step(
                "prepare" if each.kind == "prepare" else "gate", sites, (each,), entered(sites)
            )
    yield from collapsed(tuple(sorted(live)))


def _fused(steps: Iterator[Step]) -> list[Step]:
    """A gate joins the one before or after it, if that acts on all of its sites."""
    found: list[Step | None] = []
    latest: dict[int, int] = {}  # for a site, the gate that its last step was, if that may fuse
    for step in steps:
        if step.kind != "gate" or step.condition:
            for wire in step.wires:
                latest.pop(wire, None)
            found.append(step)
            continue
        for place in dict.fromkeys([latest.get(site) for site in step.wires]):
            other = None if place is None else found[place]
            if place is None or other is None or len(other.parts) + len(step.parts) > _MOST_PARTS:
                continue
            if all(latest.get(site) == place for site in step.wires):
                found[place] = Step("gate", other.wires, other.parts + step.parts, other.entering)
                break
            if all(site in step.wires and latest.get(site) == place for site in other.wires):
                found[place] = None
                step = Step(
                    "gate", step.wires, other.parts + step.parts, other.entering + step.entering
                )
        else:
            latest.update(dict.fromkeys(step.wires, len(found)))
            found.append(step)
    return [step for step in found if step is not None]


def _on_values(each: Instruction, dim: int, *, backwards: bool) -> Instruction:
    """As a stochastic map, if it takes definite values to definite values.

    `backwards` asks instead whether the values after it depend only on those before it.
    """
    if each.kind == "measure":
        return each._replace(kind="classical", operators=_values_map("measure", dim))
    if each.kind not in ("unitary", "channel"):
        return each
    kraus = np.asarray(each.operators, complex)
    find = _stochastic if kraus.size <= 1024 else _stochastic.__wrapped__
    changes = find(kraus.tobytes(), kraus.shape[1], backwards)
    return each if changes is None else each._replace(kind="classical", operators=changes)


@functools.lru_cache(1024)
def _stochastic(data: bytes, side: int, backwards: bool) -> np.ndarray | None:
    kraus = np.frombuffer(data, complex).reshape(-1, side, side)
    # (value, k, level): the image of |value⟩⟨value| is the sum over k of these vectors' projectors.
    vectors = kraus.transpose(1, 0, 2) if backwards else kraus.transpose(2, 0, 1)
    images = vectors.transpose(0, 2, 1) @ vectors.conj()
    if abs(images * (1 - np.eye(side))).max() > _ROUNDING:
        return None
    return (abs(kraus) ** 2).sum(axis=0)


@functools.cache
def _resetting(dim: int) -> np.ndarray:
    return np.eye(dim)[0][None, :, None] * np.eye(dim)[:, None, :]


@functools.cache
def _values_map(kind: str, dim: int) -> np.ndarray:
    """(new, old), for a reset of a site, or for the copy of a site's value to a bit."""
    old = np.arange(dim if kind == "reset" else dim * dim)
    return np.eye(len(old))[:, old // dim * (dim + 1)]
