"""One request for expectations as several jobs: values and gradients, at each scale of noise."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from fastmpo import checks
from fastmpo.circuits.noise_scale.scaler import checked_scale, scaled
from fastmpo.compiler.tangents import Tangents
from fastmpo.errors import InputError
from fastmpo.simulation.gradients.passes import Differentiation, GradientJob
from fastmpo.simulation.job import Job
from fastmpo.simulation.ladder import Ladder
from fastmpo.simulation.results.estimates import Estimate

_ONE_LAYER = (
    "The circuit has one layer, so every_layer gives one row. A barrier on all qubits ends a "
    "layer, as end_layer() does in a fastmpo.Circuit."
)


class Experiment:
    """`job` asks for the values at the circuit's end. `tangents` gives those of its circuit at a
    scale of the noise. All that can be refused is refused here, before any job runs."""

    def __init__(
        self,
        job: Job,
        *,
        every_layer: bool = False,
        noise_scale: Any = None,
        tangents: Callable[[float], Tangents] | None = None,
    ) -> None:
        self.every_layer = checks.flag("every_layer", every_layer)
        self.scaled = _is_list(noise_scale)
        self.scales = [checked_scale(each) for each in _listed(noise_scale)]
        if not self.scales:
            raise InputError("noise_scale is empty. Give a number, or a list such as [1, 2, 3].")
        if self.every_layer:
            if not job.depth:
                raise InputError("every_layer needs a layer, and the circuit has no operation.")
            job = replace(job, measures=tuple(dict.fromkeys(each.text for each in job.expect)))
        self.jobs = [
            job if s == 1 else replace(job, circuit=scaled(job.circuit, s), first_reading=None)
            for s in self.scales
        ]
        self._tangents = [tangents(s) for s in self.scales] if tangents else []
        self.ladders: list[Ladder] = []  # of the values, as they are found

    def __len__(self) -> int:
        return len(self.jobs) + len(self._tangents)

    def run(self, carry_out: Callable[[Job], Ladder]) -> Estimate:
        """`carry_out` must give a ladder that has values."""
        passes, warnings = [], [_ONE_LAYER] * (self.every_layer and self.jobs[0].depth == 1)
        for index, (s, job) in enumerate(zip(self.scales, self.jobs, strict=True)):
            self.ladders.append(ladder := carry_out(job))
            doubts = ladder.warnings
            if self._tangents:
                run = carry_out(GradientJob.after(ladder, self._tangents[index])).run
                assert isinstance(run, Differentiation)
                passes.append((run.gradients, run.gradient_errors))
                doubts = doubts + run.warnings
            warnings += [
                f"With noise_scale {s:g}: {each}" if self.scaled else each for each in doubts
            ]

        found = Estimate(self.ladders[0])
        found.values = self._shaped([each.values for each in self.ladders])
        found.errors = self._shaped([each.errors for each in self.ladders])
        found.method = " and ".join(dict.fromkeys(each.method for each in self.ladders))
        found.warnings = warnings
        if passes:
            found.gradients, found.gradient_errors = map(self._shaped, zip(*passes, strict=True))
            found.parameters = list(self._tangents[0].names)
        return found

    def _shaped(self, arrays: Iterable[np.ndarray]) -> np.ndarray:
        """(scale, layer, …), without the axes that were not asked for."""
        scale, layer = (slice(None) if kept else 0 for kept in (self.scaled, self.every_layer))
        return np.array(list(arrays))[scale, layer]


def _listed(noise_scale: Any) -> list[Any]:
    if noise_scale is None:
        return [1.0]
    return list(noise_scale) if _is_list(noise_scale) else [noise_scale]


def _is_list(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return given.ndim > 0
    return isinstance(given, list | tuple | range)
