"""`evolve` and `steady_state`: they check their arguments, make a job, and wrap what it found."""

from typing import Any

import numpy as np

from fastmpo import accuracy
from fastmpo.calls.own_objects import is_qiskit_observable, observable_from
from fastmpo.circuits.lindblad.mesh import DEFAULT_TOLERANCE, checked_times
from fastmpo.circuits.lindblad.model import Lindbladian, splitting_of
from fastmpo.circuits.observables import listed_observables
from fastmpo.errors import InputError
from fastmpo.mpo import MPO, state_of
from fastmpo.settings import Settings
from fastmpo.simulation.continuous.driver import Driver
from fastmpo.simulation.continuous.jobs import model_job
from fastmpo.simulation.in_process import Directory, run_here


class Solution:
    """What `evolve` or `steady_state` found.

    `values` and `errors` are arrays (time, observable), or (observable) for a steady state. Errors
    are absolute, and are estimates, not bounds. They are the sum of `error_parts`: "step",
    "truncation" and, for a steady state, "relaxation". `step` and `chi` are the time step and the
    largest bond of the finest run, and `method` is the one that ran it. `warnings` lists the
    reasons for doubt.
    """

    def __init__(self, _run: Driver, _times: list[float] | None) -> None:
        found, rows = _run.bounded(), 0 if _times is None else slice(None)
        self.times: np.ndarray | None = None if _times is None else np.array(_times)
        self.values: np.ndarray = found.values[rows]
        self.errors: np.ndarray = found.errors[rows]
        self.error_parts: dict[str, np.ndarray] = {k: v[rows] for k, v in found.parts.items()}
        self.step, self.chi = _run.finest
        self.method: str = _run.served_by
        self.warnings: list[str] = _run.warnings

    def __repr__(self) -> str:
        values, errors = np.atleast_2d(self.values)[-1], np.atleast_2d(self.errors)[-1]
        pairs = [f"{v:.6g} ± {e:.2g}" for v, e in zip(values[:6], errors, strict=False)]
        when = "in the steady state" if self.times is None else f"at t = {self.times[-1]:g}"
        return f"<Solution {when}: {', '.join(pairs)}{', …' * (len(values) > len(pairs))}>"


def evolve(
    model: Lindbladian,
    times: Any,
    observables: Any,
    *,
    tolerance: float | None = DEFAULT_TOLERANCE,
    chi: int | None = None,
    method: str = "auto",
    initial: MPO | None = None,
    precision: str = "auto",
    threads: int = 1,
    max_time: float | None = None,
    checkpoint: Directory | None = None,
    checkpoint_every: float | None = None,
) -> Solution:
    """The expectations of some observables at some times, from |0…0⟩ or `initial` at t = 0.

    times: rising, from 0 up.
    tolerance: shorten the time step and raise χ, up to `chi`, until every error is below this.

    The other arguments are those of `estimate`. Issues an `AccuracyWarning` if the tolerance is
    missed.
    """
    _require_model(model)
    settings = _settings(tolerance, chi, method, precision, threads)
    saving = checkpoint, checkpoint_every
    found = _solve(model, checked_times(times), observables, settings, initial, saving, max_time)
    accuracy.warn(found.warnings)
    return found


def steady_state(
    model: Lindbladian,
    observables: Any,
    *,
    tolerance: float | None = DEFAULT_TOLERANCE,
    chi: int | None = None,
    method: str = "auto",
    initial: MPO | None = None,
    precision: str = "auto",
    threads: int = 1,
    max_time: float | None = None,
    checkpoint: Directory | None = None,
    checkpoint_every: float | None = None,
) -> Solution:
    """The expectations in the state that a constant model relaxes to, from |0…0⟩ or `initial`.

    The arguments are those of `evolve`. The errors also count what has not relaxed. Issues an
    `AccuracyWarning` if the tolerance is missed, as it is when the state does not settle.
    """
    _require_model(model)
    settings = _settings(tolerance, chi, method, precision, threads)
    saving = checkpoint, checkpoint_every
    found = _solve(model, None, observables, settings, initial, saving, max_time)
    accuracy.warn(found.warnings)
    return found


def _require_model(model: Any) -> None:
    if not isinstance(model, Lindbladian):
        raise InputError(
            f"expected a fastmpo.Lindbladian, got {type(model).__name__}. For a circuit, use "
            "estimate."
        )


def _settings(tolerance: Any, chi: Any, method: str, precision: str, threads: int) -> Settings:
    return Settings(
        tolerance=DEFAULT_TOLERANCE if tolerance is None else tolerance,
        chi=chi,
        method=method,
        precision=precision,
        truncation="weighted",
        threads=threads,
    )


def _solve(
    model: Lindbladian,
    times: list[float] | None,
    observables: Any,
    settings: Settings,
    initial: MPO | None,
    saving: tuple[Directory | None, float | None],
    max_time: float | None,
) -> Solution:
    shape = model.num_sites, model.dim
    listed = [observables] if is_qiskit_observable(observables) else listed_observables(observables)
    if not listed:
        raise InputError('give at least one observable, such as "Z0".')
    if initial is not None and not (
        isinstance(initial, MPO) and (initial.num_sites, initial.dim) == shape
    ):
        raise InputError(
            f"initial must be an MPO that fits {model}, as from MPO.product; got {initial!r}."
        )
    job = model_job(
        splitting_of(model),
        times,
        settings,
        expect=tuple(observable_from(each, *shape) for each in listed),
        initial=None if initial is None else state_of(initial),
    )
    run = run_here(job, *saving, max_time=max_time).run
    assert isinstance(run, Driver)
    return Solution(run, times)
