"""`evolve` and `steady_state`: they check their arguments, make a job, and wrap what it found."""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from fastmpo import accuracy, checks
from fastmpo.calls.own_objects import observables_from
from fastmpo.circuits.lindblad.mesh import DEFAULT_TOLERANCE, checked_times
from fastmpo.circuits.lindblad.model import Lindbladian, splitting_of
from fastmpo.circuits.noise_scale.scaler import checked_scale
from fastmpo.errors import InputError
from fastmpo.mpo import MPO, state_of
from fastmpo.settings import Settings
from fastmpo.simulation.continuous.driver import Driver
from fastmpo.simulation.continuous.jobs import model_job
from fastmpo.simulation.in_process import Directory, run_here, saving
from fastmpo.simulation.ladder import Ladder


class Solution:
    """What `evolve` or `steady_state` found.

    `values` and `errors` are arrays (time, observable), over `times`, or (observable) for a steady
    state. The errors are the sum of `error_parts`: "step", "truncation" and, for a steady state,
    "relaxation". `step`, `chi` and `method` are the finest run's. `warnings` lists any doubts.
    """

    def __init__(self, _ladders: list[Ladder], _times: list[float] | None, _several: bool) -> None:
        runs = [each.run for each in _ladders if isinstance(each.run, Driver)]
        found = [run.bounded() for run in runs]
        index = slice(None) if _several else 0, 0 if _times is None else slice(None)
        self.times: np.ndarray | None = None if _times is None else np.array(_times)
        self.values: np.ndarray = np.array([each.values for each in found])[index]
        self.errors: np.ndarray = np.array([each.errors for each in found])[index]
        self.error_parts: dict[str, np.ndarray] = {
            name: np.array([each.parts[name] for each in found])[index] for name in found[0].parts
        }
        self.step: float = min(run.finest[0] for run in runs)
        self.chi: int = max(run.finest[1] for run in runs)
        self.method: str = runs[-1].served_by
        self.warnings: list[str] = [text for each in _ladders for text in each.warnings]

    def __repr__(self) -> str:
        values, errors = (
            each.reshape(-1, each.shape[-1])[-1] for each in (self.values, self.errors)
        )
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
    noise_scale: Any = None,
    precision: str = "auto",
    threads: int = 1,
    max_time: float | None = None,
    checkpoint: Directory | None = None,
    checkpoint_every: float | None = None,
) -> Solution:
    """The expectations of some observables at some times, from |0…0⟩ or `initial` at t = 0.

    times: rising, from 0 up.
    tolerance: shorten the time step and raise χ, up to `chi`, until every error is below this.
    noise_scale: multiplies the rate of every jump. A list of them gives the results a first axis.

    The other arguments are those of `estimate`. Issues an `AccuracyWarning` if the tolerance is
    missed.
    """
    settings = _settings(model, tolerance, chi, method, precision, threads)
    asked = model, checked_times(times), observables, settings, initial, noise_scale
    found = _solve(*asked, max_time, checkpoint, checkpoint_every)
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
    noise_scale: Any = None,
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
    settings = _settings(model, tolerance, chi, method, precision, threads)
    asked = model, None, observables, settings, initial, noise_scale
    found = _solve(*asked, max_time, checkpoint, checkpoint_every)
    accuracy.warn(found.warnings)
    return found


def _settings(
    model: Any, tolerance: Any, chi: Any, method: str, precision: str, threads: int
) -> Settings:
    if not isinstance(model, Lindbladian):
        kind = type(model).__name__
        raise InputError(
            f"expected a fastmpo.Lindbladian, got {kind}. For a circuit, use estimate."
        )
    return Settings(
        tolerance=tolerance, chi=chi, method=method, precision=precision, threads=threads
    )


def _solve(
    model: Lindbladian,
    times: list[float] | None,
    observables: Any,
    settings: Settings,
    initial: MPO | None,
    noise_scale: Any,
    max_time: float | None,
    checkpoint: Directory | None,
    checkpoint_every: float | None,
) -> Solution:
    shape = model.num_sites, model.dim
    expect = observables_from(observables, *shape)
    fits = isinstance(initial, MPO) and (initial.num_sites, initial.dim) == shape
    if initial is not None and not fits:
        raise InputError(
            f"initial must be an MPO that fits {model}, as from MPO.product; got {initial!r}."
        )
    start = None if initial is None else state_of(initial)
    several = isinstance(noise_scale, Iterable) and not isinstance(noise_scale, str)
    given = list(noise_scale) if several else [1 if noise_scale is None else noise_scale]
    if not (scales := [checked_scale(each) for each in given]):
        raise InputError("noise_scale must have at least one value, got an empty list.")
    directory, _ = saving(checkpoint, checkpoint_every)
    left = None if max_time is None else checks.number("max_time", max_time)
    ladders = []
    for index, scale in enumerate(scales):
        began = time.monotonic()
        own = splitting_of(model).with_rates_times(scale)
        job = model_job(own, times, settings, expect=expect, initial=start)
        place = directory / f"scale-{scale!r}" if directory and several else directory
        seconds = left and left / (len(scales) - index)
        ladders.append(run_here(job, place, checkpoint_every, max_time=seconds))
        left = left and max(left - (time.monotonic() - began), 0.0)
    return Solution(ladders, times, several)
