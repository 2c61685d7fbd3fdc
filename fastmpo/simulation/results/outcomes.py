"""The exact probabilities of a finished circuit's bits, keyed as Qiskit keys its counts."""

from collections.abc import Sequence

import numpy as np

from fastmpo import limits
from fastmpo.engine.readout import measure_errors
from fastmpo.errors import InputError
from fastmpo.simulation.ladder import Ladder
from fastmpo.simulation.methods.state import Forward
from fastmpo.simulation.shots import Readouts, as_text

_ROUNDING = 1e-14


def probability_table(
    ladder: Ladder, readouts: Readouts, registers: Sequence[int]
) -> tuple[dict[str, float], dict[str, float]]:
    """The probabilities and their errors. Those that are zero within rounding are left out."""
    assert isinstance(ladder.run, Forward)  # the job wanted its state
    outcomes = ladder.run.outcomes(readouts)
    values = outcomes.probabilities(outcomes.written).ravel()
    indices = np.flatnonzero(abs(values) > _ROUNDING)
    bits = np.zeros((len(indices), sum(registers)), np.uint8)
    bits[:, outcomes.written] = indices[:, None] >> np.arange(len(outcomes.written))[::-1] & 1
    keys = [row.tobytes().decode() for row in as_text(bits, registers)]
    table, errors = (
        dict(sorted(zip(keys, each[indices].tolist(), strict=True)))
        for each in (values, measure_errors.of_probabilities(values, ladder.run.state))
    )
    return table, errors


def require_printable(readouts: Readouts) -> None:
    if (count := len(readouts)) > limits.PRINTED_BITS:
        raise InputError(
            f"exact probabilities are for {limits.PRINTED_BITS} measured bits at most, and the "
            f"circuit has {count}. Use --shots or --expect, or measure fewer qubits."
        )
