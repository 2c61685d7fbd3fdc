"""A job as the experiment that each trajectory carries out."""

import numpy as np

from fastmpo.circuits import basis
from fastmpo.compiler.pure.experiment import Experiment, Instruction, instructions
from fastmpo.engine.readout import contraction
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.forms import State, entangled, parts
from fastmpo.simulation.job import Job

MOST_PREPARED = 2**11  # amplitudes of a factor of the initial state, whose ρ is diagonalised
_ROUNDING = 1e-13


def experiment(job: Job) -> Experiment:
    return job.once(_experiment)


def _experiment(job: Job) -> Experiment:
    circuit = job.shots.measured() if job.shots else job.circuit
    first = _preparation(job.initial) if job.initial else []
    layers = instructions(circuit) or [[]]
    layers[0][:0] = first
    noiseless = instructions(bare) if (bare := job.reference[0]) else None
    if noiseless:
        noiseless[0][:0] = first
    products = dict.fromkeys(product for each in job.observables for product in each.products)
    return Experiment(
        circuit.dim,
        circuit.num_sites,
        circuit.num_bits,
        layers,
        bits=tuple(range(job.shots.width if job.shots else 0)),
        products=tuple(products),
        noiseless=noiseless,
        every_layer=len(job.depths) > 1,
    )


def factors_of(state: State) -> list[tuple[int, ...]]:
    """The sites of each part that is plainly a factor of the state."""
    held = entangled(state)
    places, core = parts(state)[0]
    groups: list[list[int]] = [[]]
    for index, site in enumerate(places):
        if site in held:
            groups[-1].append(site)
        if isinstance(core, Chain) and core.tensors[index].shape[2] == 1:
            groups.append([])
    lone = [(site,) for site in range(len(state)) if site not in held]
    return [tuple(group) for group in groups if group] + lone


def _preparation(state: State) -> list[Instruction]:
    """Each factor is a mixture of its eigenvectors. Truncation may have left some negative."""
    found, dim = [], state.dim
    for sites in factors_of(state):
        coefficients = contraction.averages(state, dict.fromkeys(sites, np.eye(dim**2)))
        weights, vectors = np.linalg.eigh(basis.to_matrix(coefficients, dim, len(sites)))
        kept = weights > _ROUNDING
        drawn = (vectors[:, kept] * np.sqrt(weights[kept] / weights[kept].sum())).T
        if len(drawn) > 1 or abs(drawn[0, 0]) < 1 - _ROUNDING:
            found.append(Instruction("prepare", sites, np.ascontiguousarray(drawn[::-1])))
    return found
