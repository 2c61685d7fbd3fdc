"""How narrow a window the schedule finds, against what the circuit's shape allows."""

import math

import numpy as np
import pytest

import fastmpo
from fastmpo.compiler.pure.experiment import Experiment, Instruction, instructions
from fastmpo.compiler.pure.schedule import schedule
from tests.support import dense
from tests.support.dynamic import repetition_code

GATE = dense.random_kraus(np.random.default_rng(0), 4, 1)
NOISE = fastmpo.channels.depolarizing(0.005, 2)


def experiment_of(pairs, sites, read=None):
    read = range(sites) if read is None else read
    layer = [
        Instruction(*each)
        for pair in pairs
        for each in (("unitary", pair, GATE), ("channel", pair, NOISE))
    ]
    last = [Instruction("measure", (site, sites + site), None) for site in range(sites)]
    return Experiment(2, sites, sites, [layer, last], bits=tuple(read))


def bricks(sites, depth, ring=False):
    starts = (site for layer in range(depth) for site in range(layer % 2, sites - 1 + ring, 2))
    return [(site, (site + 1) % sites) for site in starts]


def test_a_brickwork_is_as_wide_as_it_is_deep_whatever_its_labels():
    labels = np.random.default_rng(1).permutation(60).tolist()
    for names in (range(60), labels):
        found = schedule(experiment_of([(names[a], names[b]) for a, b in bricks(60, 8)], 60))
        assert found.width == 9
        assert sum(step.kind == "staircase" for step in found.steps) >= 24


def test_a_ring_holds_two_diagonals():
    assert schedule(experiment_of(bricks(60, 5, ring=True), 60)).width <= 10


def test_a_deep_circuit_saves_both_corners():
    """Of 16 × 30 layers' gates, two triangles of about 16²/4 each are outside the full window."""
    found = schedule(experiment_of(bricks(16, 30), 16))
    steps = zip(found.steps, found.widths, strict=True)
    assert sum(step.kind == "gate" and width == 16 for step, width in steps) <= 225 - 2 * 49


def test_only_the_light_cone_of_the_reported_bits_is_kept():
    found = schedule(experiment_of(bricks(500, 4), 500, read=[250]))
    assert sum(step.kind == "gate" for step in found.steps) == 1 + 2 + 3 + 4


def test_sites_with_definite_values_are_never_live():
    circuit = repetition_code(4)
    assert schedule(Experiment(2, 5, 8, instructions(circuit), tuple(range(8)))).width == 0


@pytest.mark.parametrize("dim", [2, 8])
def test_a_hopeless_window_has_a_finite_forecast(dim):
    sites = tuple(range(2000))
    found = schedule(Experiment(dim, len(sites), 0, [[]], noiseless=[[]]))
    assert found.width == 2000
    assert 1e100 < found.seconds < math.inf
    assert found.bytes(True, 1) > dim**2000
    assert found.batch <= 16
