"""The time and memory of the dense method, and when it beats a chain. Plain numbers; no Numba.

Times are seconds on one core that multiplies large single-precision matrices at 60 Gflop/s. They
also steer runs, which is why they are constants and not measured on the spot.
"""

from collections.abc import Sequence

EXACT_SIDE = 1024  # the entropy of a cut with no more Schmidt values than this is never estimated

_FLOP = 1 / 60e9  # in single precision
_PASS = 0.3e-9  # to read and write one single-precision number
_CALL = 3e-5
_CHAIN_CALL = 4e-4
_LANCZOS_VECTORS = 120  # that a typical estimate takes


def coefficients(sites: int, dim: int = 2, bits: int = 0) -> int:
    """The length of the array. A classical bit needs only its diagonal."""
    return dim ** (2 * sites + bits)


def estimates(sites: int, dim: int = 2) -> bool:
    """Whether some entropies are estimated, when that is allowed."""
    return dim ** (sites // 2 * 2) > EXACT_SIDE


def memory(
    sites: int,
    dim: int = 2,
    bits: int = 0,
    *,
    single: bool = False,
    entropies: bool = False,
    exact: bool = False,
) -> int:
    """The peak in bytes, beyond the interpreter's own. `exact` forbids estimated entropies."""
    itemsize, side = 4 if single else 8, dim ** (sites // 2 * 2)
    array = itemsize * coefficients(sites, dim, bits)
    if not entropies:
        return array + array // 16
    if exact or not estimates(sites, dim):
        return array + 3 * 8 * side**2
    return array + array // 10


def step_seconds(length: int, size: int = 16, *, single: bool = False) -> float:
    """Of a `size` × `size` transfer matrix on an array of `length` coefficients."""
    return _CALL + length * (2 * size * _FLOP + _PASS) * (1 if single else 2)


def entropy_seconds(
    sites: int, dim: int = 2, *, single: bool = False, exact: bool = False
) -> float:
    """Of the entropies at all cuts, once."""
    length, flop = coefficients(sites, dim), _FLOP * (1 if single else 2)
    sides = [dim ** (2 * min(cut, sites - cut)) for cut in range(1, sites)]
    small = [side for side in sides if exact or side <= EXACT_SIDE]
    grams = 2 * max(small, default=0) * length * flop
    eigenvalues = sum(8 * side**3 * _FLOP + _CALL for side in small)
    return grams + eigenvalues + (len(sides) - len(small)) * 7 * _LANCZOS_VECTORS * length * flop


def _split_seconds(rows: int, columns: int) -> float:
    """Of forming one block of an exact chain and splitting it, in double precision."""
    return _CHAIN_CALL + 30 * min(rows, columns) ** 2 * max(rows, columns) * _FLOP


def chain_step_seconds(bonds: Sequence[int], places: Sequence[int], size: int) -> float:
    """Of a step on an exact chain, with the swaps that it needs. `bonds` includes both ends."""
    first, last = places[0], places[-1]
    if swaps := last - first + 1 - len(places):
        bond = max(bonds[first : last + 2])
        return (2 * swaps + 1) * _split_seconds(size * bond, size ** (len(places) - 1) * bond)
    shapes = (
        (size ** (cut - first) * bonds[first], size ** (last + 1 - cut) * bonds[last + 1])
        for cut in range(first + 1, last + 1)
    )
    return sum(_split_seconds(*shape) for shape in shapes) or _CHAIN_CALL / 8
