"""How `max_error` divides the weight that may be lost among a program's splits."""

import numpy as np

from fastmpo.compiler.program import Program

# Noise keeps real bonds far below their bound, so bounds beyond this all count alike.
_SATURATED = 1024


def budget_shares(program: Program, chi: int) -> np.ndarray:
    """For each split, the share that it may spend of the budget that is left by then.

    Shares follow the largest rank that the split can have: small bonds are cheap to keep whole.
    """
    size = program.dim**2
    bonds = [1] * (program.num_wires + 1)
    ranks = []
    for step in filter(None, program.steps):
        end = step.site + step.width
        for cut in range(step.site + 1, end):
            bounds = size * bonds[cut - 1], size ** (end - cut) * bonds[end], chi, _SATURATED
            bonds[cut] = min(bounds)
            ranks.append(bonds[cut])
    return np.array(ranks) / np.cumsum(ranks[::-1])[::-1]
