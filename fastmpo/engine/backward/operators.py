"""A sum of Pauli products as a chain."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fastmpo.circuits.observables import Product
from fastmpo.circuits.operators import factors
from fastmpo.engine.states.chain import Chain

_BEFORE, _AFTER = -1, -2  # the bond's states where no term has begun, and where one has ended


def operator_chain(terms: Mapping[Product, float], order: Sequence[int]) -> Chain:
    """Its entries are the terms' coefficients. `order` has the wire at each position."""
    place = {wire: at for at, wire in enumerate(order)}
    paulis = [{place[wire]: pauli for wire, pauli in product} for product in terms]
    scale = max(map(abs, terms.values()))
    weights = [weight / scale for weight in terms.values()]
    if len(terms) == 1:
        vectors = [factors(2)[paulis[0].get(at, 0)] for at in range(len(order))]
        chain = Chain.from_vectors([weights[0] * vectors[0], *vectors[1:]])
    else:
        chain = Chain(_tensors(paulis, weights, len(order)))
        chain.canonicalise()
    chain.log_norm += math.log(scale)
    return chain


def _tensors(paulis: list[dict[int, int]], weights: list[float], length: int) -> list[np.ndarray]:
    """A bond has a state for each term that spans it."""
    spans = [(min(each), max(each)) for each in paulis]
    tensors, left = [], {_BEFORE: 0}
    for at in range(length):
        here = [term for term, (first, last) in enumerate(spans) if first <= at <= last]
        states = [_AFTER, *[_BEFORE] * (at < length - 1), *(t for t in here if spans[t][1] > at)]
        right = {state: index for index, state in enumerate(states)}
        tensor = np.zeros((len(left), 4, len(right)))
        for state in {_BEFORE, _AFTER} & left.keys() & right.keys():
            tensor[left[state], 0, right[state]] = 1
        for term in here:
            source, target = left.get(term, left[_BEFORE]), right.get(term, right[_AFTER])
            factor = factors(2)[paulis[term].get(at, 0)]
            tensor[source, :, target] += factor if term in left else weights[term] * factor
        tensors.append(tensor)
        left = right
    return tensors
