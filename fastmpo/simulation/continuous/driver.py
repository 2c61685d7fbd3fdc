"""A job that asks about a model, and what its two kinds of run share."""

import functools
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastmpo.circuits.lindblad.mesh import DEFAULT_TOLERANCE
from fastmpo.circuits.lindblad.splitting import Splitting, Steps
from fastmpo.engine.readout.records import Records
from fastmpo.simulation.job import Job
from fastmpo.simulation.method import Method, Reading

ROUNDING = 1e-12  # in units of an observable's reach


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelJob(Job):
    """Its circuit identifies the model: the widest steps, at the default tolerance."""

    model: Splitting
    steps: list[list[Steps]]  # the widest at its own tolerance, by layer
    run_by: type["Driver"]

    @property
    def driver(self) -> type[Method]:
        return self.run_by

    @property
    def depths(self) -> list[int]:
        return list(range(1, self.depth + 1))

    @functools.cached_property
    def identity(self) -> dict[str, Any]:
        return super().identity | {"output": self.run_by.name}


class Answer(NamedTuple):
    """Each array has legs (time, observable)."""

    values: np.ndarray
    parts: dict[str, np.ndarray]  # of the error, by its source

    @property
    def errors(self) -> np.ndarray:
        return np.sum(list(self.parts.values()), axis=0)


class Driver(Method):
    """It has no engine. It makes jobs of circuits, which any method may serve, and joins them."""

    truncates = False  # the outer job has one rung
    job: ModelJob

    @abstractmethod
    def answer(self) -> Answer:
        """The best so far, once it `has_values`. An error that is not known is infinite."""

    @property
    @abstractmethod
    def served_by(self) -> str:
        """The name of the method that ran the finest steps."""

    @property
    @abstractmethod
    def finest(self) -> tuple[float, int]:
        """The widest step of the finest run, and the largest bond."""

    @classmethod
    def refusal(cls, job: Job) -> str | None:
        return None

    @property
    def tolerance(self) -> np.ndarray:
        """For each observable."""
        return np.maximum(self.settings.tolerance or DEFAULT_TOLERANCE, 10 * ROUNDING * self.reach)

    @functools.cached_property
    def reach(self) -> np.ndarray:
        return np.array([each.reach for each in self.job.observables])

    def bounded(self) -> Answer:
        """No expectation lies outside its observable's range, and so no error is wider."""
        values, parts = self.answer()
        middle = np.array([each.constant for each in self.job.observables])
        reach = (1 - 1e-15) * self.reach - 1e-15 * abs(middle)  # within the range after rounding
        values = np.clip(values, middle - reach.clip(0), middle + reach.clip(0))
        widest = self.reach + abs(values - middle)
        parts = {name: np.minimum(part, widest) for name, part in parts.items()}
        shrink = np.minimum(1, widest / np.maximum(Answer(values, parts).errors, 1e-300))
        return Answer(values, {name: part * shrink for name, part in parts.items()})

    def reading(self) -> Reading:
        values = self.bounded().values
        return Reading.exact(values)._replace(bond=np.full(values.shape, float(self.finest[1])))

    def errors(self, reading: Reading, below: Reading | None) -> np.ndarray:
        return self.bounded().errors

    @property
    def records(self) -> Records:
        records = super().records
        records.method = self.served_by
        return records
