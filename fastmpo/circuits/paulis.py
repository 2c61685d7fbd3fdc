"""Pauli products by name, such as "X0 Z3"."""

import re

import numpy as np

from fastmpo import checks
from fastmpo.errors import InputError


def pauli_effects(product: str, num_sites: int) -> dict[int, np.ndarray]:
    """For each named site, the coefficients (1, s) of its Pauli matrix in the real basis."""
    if not re.fullmatch(r"\s*([IXYZ]\d{1,9}[\s,*]*)+", product.upper()):
        raise InputError(
            f'a Pauli product names each factor and its site, as in "X0 Z3"; got {product!r}.'
        )
    factors = re.findall(r"([IXYZ])(\d+)", product.upper())
    sites = checks.indices("site", [int(site) for _, site in factors], num_sites)
    return {
        site: 2**0.5 * np.eye(4)[["IXYZ".index(letter)]]
        for site, (letter, _) in zip(sites, factors, strict=True)
    }
