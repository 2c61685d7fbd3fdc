"""Routes to an expectation, beside the one that fastmpo takes: python -m tools.compare_routes

None of the others pairs a residual with a state, so their errors are independent of ours. With
--known, they are compared on circuits whose values are known, in place of the chaotic Ising chain.
"""

import argparse
import itertools
import warnings
from unittest import mock

import numpy as np

import fastmpo
from benchmarks.experiments import ISING_CHAOTIC
from fastmpo.circuits.observables import parse_observable
from fastmpo.cli.console import print_table, tell
from fastmpo.compiler.backward import compile_cone
from fastmpo.compiler.program import Program, Step, plain_layers
from fastmpo.engine.backward.pairing import paired
from fastmpo.engine.mpo import sweep
from fastmpo.engine.mpo.evolve import Evolution
from fastmpo.engine.states.chain import Chain
from fastmpo.settings import Settings
from tests.support.dense import kron
from tools.known_values import FAMILIES, make_case

FIRST_SEED = 100

# For each: γ, and whether the state comes to meet the observable.
ROUTES = {"plain": (1, False), "weighted": (1.3, False), "meeting": (1, True), "both": (1.3, True)}


def by_route(circuit: fastmpo.Circuit, text: str, chi: int, gamma: float, meet: bool) -> float:
    """Of one Pauli product. Where the two meet, the one that has lost less takes the next step."""
    (product,) = parse_observable(text).products
    operations = list(itertools.chain.from_iterable(plain_layers(circuit)))
    cone = compile_cone(operations, [product], in_order=False)
    weights, places = np.array([1, *[1 / gamma] * 3]), list(range(len(cone.at_end)))

    def evolution(vectors: list[np.ndarray], steps: list[Step]) -> Evolution:
        scales = (kron(*[weights] * step.width) for step in steps)
        scaled = [
            step._replace(transfer=np.ascontiguousarray(w[:, None] * step.transfer / w))
            for step, w in zip(steps, scales, strict=True)
        ]
        program = Program(2, len(places), scaled, places, dict(enumerate(places)), False)
        return Evolution(program, Settings(chi=chi), Chain.from_vectors(vectors * weights))

    back = evolution([np.eye(4)[dict(product).get(wire, 0)] for wire in cone.at_end], cone.steps)
    forwards = [step._replace(transfer=step.transfer.T) for step in reversed(cone.steps)]
    forth = evolution([np.array([1.0, 0, 0, 1])] * len(places), forwards)
    with mock.patch.object(sweep, "BATCH", 1):
        for _ in cone.steps:
            (forth if meet and forth.chain.loss < back.chain.loss else back).run(lambda: True)
    back.chain.convert(np.float64)
    return paired(back.chain, forth.chain, weights[1] ** -2)


def all_routes(circuit: fastmpo.Circuit, text: str, chi: int) -> np.ndarray:
    ours = fastmpo.estimate(circuit, [text], chi=chi, method="observable").values[0]
    return np.array([*(by_route(circuit, text, chi, *route) for route in ROUTES.values()), ours])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chi", type=int, nargs="+", default=[32, 64, 128, 256])
    parser.add_argument("--known", type=int, metavar="SEEDS", help="circuits of each family")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fastmpo.AccuracyWarning)
    seeds = range(FIRST_SEED, FIRST_SEED + (arguments.known or 0))
    cases, rows = [make_case(family, seed) for seed in seeds for family in FAMILIES], []
    for chi in arguments.chi:
        if cases:
            known = [(c.circuit, *each) for c in cases for each in list(c.exact.items())[:2]]
            errors = [abs(all_routes(circuit, text, chi) - exact) for circuit, text, exact in known]
            rows.append([chi, *(f"{median:.1e}" for median in np.median(errors, axis=0))])
        else:
            values = all_routes(ISING_CHAOTIC.circuit(), ISING_CHAOTIC.observable, chi)
            rows.append([chi, *(f"{value:.5f}" for value in values)])
        tell(" ".join(map(str, rows[-1])))
    print_table(["χ", *ROUTES, "fastmpo"], rows)


if __name__ == "__main__":
    main()
