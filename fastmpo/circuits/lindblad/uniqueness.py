"""Whether a model's terms show that it forgets where it began.

Nothing is conserved if the Hamiltonian, the jumps and their adjoints generate all operators (after
Evans). They generate all those of a site if its own jumps do. That passes along a bond if the
site's other neighbours are reached already, and the bond's operators on the far site generate all
of its own. A model that fails this test may forget too.
"""

import collections

import numpy as np

from fastmpo.circuits import basis
from fastmpo.circuits.lindblad.splitting import Splitting


def forgets(model: Splitting) -> bool:
    """For a constant model."""
    dim = model.dim
    own: dict[int, list[np.ndarray]] = collections.defaultdict(list)
    bonds = collections.defaultdict(list)
    for term in model.jumps:
        if len(term.sites) == 1:
            own[term.sites[0]] += [term.matrix, term.matrix.conj().T]
    for term in model.hamiltonian:
        for site in term.sites if len(term.sites) > 1 else ():
            bonds[site].append(term)
    reached = {site for site, matrices in own.items() if _generate_all(np.array(matrices))}
    waiting = list(reached)
    while waiting:
        site = waiting.pop()
        outward = [term for term in bonds[site] if not reached.issuperset(term.sites)]
        if len(outward) != 1 or len(outward[0].sites) != 2:
            continue
        sites, matrix, _ = outward[0]
        legs = "kca,abcd->kbd" if site == sites[0] else "kdb,abcd->kac"
        if _generate_all(np.einsum(legs, basis.elements(dim)[1:], matrix.reshape((dim,) * 4))):
            reached.add(far := sum(sites) - site)
            waiting += {each for term in bonds[far] for each in term.sites} & reached
    return len(reached) == model.num_sites


def _generate_all(matrices: np.ndarray) -> bool:
    """Whether only the identity commutes with all of them."""
    one = np.eye(matrices.shape[1])
    commutators = np.concatenate([np.kron(each, one) - np.kron(one, each.T) for each in matrices])
    values = np.linalg.svd(commutators, compute_uv=False)
    return bool(values[-2] > 1e-6 * values[0])
