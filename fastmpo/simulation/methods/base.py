"""What a method of evolution provides. `methods.py` lists those that exist."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from fastmpo.circuits.fingerprint import Fingerprint
from fastmpo.engine.readout.records import Records
from fastmpo.settings import Settings
from fastmpo.simulation.job import Job
from fastmpo.storage.codec import Document

Pause = Callable[[], bool]  # is asked after each step, when the run can be saved


class Progress(NamedTuple):
    share: float  # of the work, from 0 to 1
    layers: float  # that are done
    bond: int  # the largest
    text: str


class Reading(NamedTuple):
    """A run's observables, and signs of their error. Each has legs (depth, observable)."""

    values: np.ndarray
    dropped: np.ndarray  # the norm that truncation dropped and nothing made up for
    doubtful: np.ndarray  # the uncertain part of what was made up for
    rounding: np.ndarray
    scale: np.ndarray  # what `dropped` would be if nothing were left
    lost: np.ndarray  # the relative error of the operator that was evolved: ρ, or the observable
    bond: np.ndarray  # its largest


class Run(ABC):
    """One job at one bond dimension. It can stop after any step, and go on from `pack`."""

    method: ClassVar[str]
    exact: ClassVar[bool] = False  # whether it never truncates
    job: Job
    settings: Settings

    @classmethod
    def refusal(cls, job: Job) -> str | None:
        """Why this method cannot serve the job, if it cannot."""
        return None

    @classmethod
    @abstractmethod
    def start(cls, job: Job, settings: Settings, wanted: np.ndarray) -> Self:
        """Only the `wanted` entries of the reading need be computed. The others may be NaN."""

    @classmethod
    @abstractmethod
    def restore(cls, job: Job, settings: Settings, document: Document) -> Self:
        """From what `pack` gave. Raises ValueError if that is malformed."""

    @abstractmethod
    def pack(self) -> Document: ...

    @property
    @abstractmethod
    def done(self) -> bool: ...

    @abstractmethod
    def advance(self, pause: Pause) -> None:
        """Take steps to the end, or until `pause` says so."""

    @abstractmethod
    def progress(self) -> Progress: ...

    @abstractmethod
    def reading(self) -> Reading:
        """This, and what follows, is for a run that is done."""

    @property
    @abstractmethod
    def records(self) -> Records: ...

    @abstractmethod
    def summary(self, clipped: float = 0.0) -> dict[str, Any]:
        """trace, error, max_bond and warnings. `clipped` is what sampling clipped."""


class NotApplicableError(Exception):
    """A saved run is sound, but this job cannot go on from it."""


def require_same_circuit(stored: Fingerprint, own: Fingerprint) -> None:
    if own.matches(stored):
        return
    if own.places == stored.places and abs(own.matrices - stored.matrices) < 1e-8:
        raise NotApplicableError  # circuits as close as this may share a folder
    raise ValueError("it comes from another circuit")
