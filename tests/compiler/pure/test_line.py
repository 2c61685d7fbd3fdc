import numpy as np
import pytest

import fastmpo
from fastmpo.compiler.pure.experiment import Experiment, Instruction, instructions
from fastmpo.compiler.pure.line import on_line
from tests.support.vectors import act, isometry

CX = np.eye(4)[None, [0, 1, 3, 2]]


def with_readout(count, gates, read=None):
    read = tuple(range(count)) if read is None else read
    ends = [Instruction("measure", (site, count + site), None) for site in read]
    return Experiment(2, count, count, [gates, ends], read)


def brickwork(count, depth, p):
    return [each for layer in instructions(fastmpo.brickwork(count, depth, p)) for each in layer]


@pytest.mark.parametrize("seed", range(20))
def test_the_bond_is_at_least_the_final_schmidt_rank(seed):
    rng, count = np.random.default_rng(seed), 8
    state, gates = np.eye(2**count)[0].reshape((2,) * count), []
    for _ in range(rng.integers(3, 16)):
        sites = tuple(rng.permutation(count)[: rng.integers(2, 4)].tolist())
        matrix = isometry(rng, 2 ** len(sites), 2 ** len(sites))
        if rng.random() < 0.6:  # controlled, so of operator rank 2
            half = len(matrix) // 2
            matrix = np.eye(2 * half, dtype=complex)
            matrix[half:, half:] = isometry(rng, half, half)
        gates.append(Instruction("unitary", sites, matrix[None]))
        state = act(matrix, sites, state)
        if rng.random() < 0.3:
            gates.append(Instruction("reset", sites[:1], None))
            state = act(np.diag([1, 0]), sites[:1], state)
    everywhere = tuple((site, 3) for site in range(count))
    line = on_line(Experiment(2, count, 0, [gates], products=(everywhere,)), 4)
    state = state.transpose(sorted(line.home, key=line.home.get))
    assert line.bond >= max(np.linalg.matrix_rank(state.reshape(2**k, -1)) for k in range(count))


def test_measuring_early_lowers_the_bond():
    gates = brickwork(60, 12, 0.01)
    everywhere = tuple((site, 3) for site in range(60))
    assert on_line(Experiment(2, 60, 0, [gates], products=(everywhere,)), 8).bond == 2**12
    assert on_line(with_readout(60, gates), 8).bond == 2**6


def test_a_noiseless_circuit_is_measured_last_unless_that_would_truncate_it():
    experiment = with_readout(60, brickwork(60, 10, 0))
    shared, exact = on_line(experiment, 16), on_line(experiment, 32)
    assert exact.bond == exact.program.bond == 32 < shared.program.bond
    assert shared.seconds < exact.seconds / 10


def test_only_the_light_cone_of_the_reported_bits_is_kept():
    assert len(on_line(with_readout(100, brickwork(100, 3, 0.01), (50,)), 8).home) == 6


def test_a_long_chain_with_scattered_numbers_needs_no_swaps():
    names = np.random.default_rng(0).permutation(600).tolist()
    gates = [Instruction("unitary", (names[k], names[k + 1]), CX) for k in range(599)]
    line = on_line(with_readout(600, gates), 8)
    assert {abs(line.home[a] - line.home[b]) for _, (a, b), *_ in gates} == {1}
