"""What a method provides. Each file of `methods/` has one, under the name `METHOD`.

Nothing else knows a method by name: `auto`, `plan`, checkpoints and studies all ask this class.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from fastmpo.circuits.fingerprint import Fingerprint
from fastmpo.engine.readout.records import Records
from fastmpo.settings import Settings
from fastmpo.simulation.forecasts import Forecast
from fastmpo.simulation.job import Job
from fastmpo.simulation.rungs import rising_bonds
from fastmpo.storage.codec import Document

Pause = Callable[[], bool]  # is asked after each step, when the run can be saved

# The grades of a bid. `auto` takes the best grade, and within it the fewest seconds.
SOUND = 0  # exact, or with an error that it expects to bring within the tolerance
LIKELY = 1  # it truncates, in a way that suits this circuit; or it is sound, but not affordable
DOUBTFUL = 2  # it can run, and its error will tell

AIM = 0.6  # of the tolerance
_FAR = 1.5  # from an error this many times the tolerance, χ doubles; else it grows by √2
AFFORDABLE_SECONDS = 1800.0  # for an exact answer, where a truncated one could be had sooner
QUICK_SECONDS = 0.2  # below this, a better choice could not save what finding it costs


class Bid(NamedTuple):
    """A method's offer to `auto`. Seconds are those of one core at `forecasts.RATE`."""

    grade: int
    seconds: float


NO_BID = Bid(DOUBTFUL + 1, float("inf"))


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

    @classmethod
    def exact(cls, values: np.ndarray) -> "Reading":
        none, one = np.zeros(values.shape), np.ones(values.shape)
        return cls(values, none, none, none, one, none, one)


class Method(ABC):
    """The class says what it can answer and at what cost. An instance is one run: one job at one
    bond dimension, which can stop after any step and go on from `pack`."""

    name: ClassVar[str]  # that of its file
    truncates: ClassVar[bool] = True  # if not, one run serves, whatever χ is
    holds_state: ClassVar[bool] = False  # whether it ends with ρ
    measures: ClassVar[tuple[str, ...]] = ()  # those that it can take, beside observables
    turn: ClassVar[int] = 0  # `auto` asks in this order, so a bid that is slow to make comes late
    job: Job
    settings: Settings

    # ---- Before a run ----------------------------------------------------------------------------

    @classmethod
    @abstractmethod
    def refusal(cls, job: Job) -> str | None:
        """Why this method cannot serve the job, if it cannot."""

    @classmethod
    @abstractmethod
    def forecast(cls, job: Job) -> Forecast:
        """Its time, memory and disk, with all its rungs."""

    @classmethod
    def bid(cls, job: Job, best: Bid) -> Bid:
        """For a job that it does not refuse. It need not look closely if it cannot beat `best`."""
        return Bid(SOUND, cls.forecast(job).seconds)

    @classmethod
    def rungs(cls, job: Job) -> list[Settings]:
        """The settings of the runs that it may take, in their order."""
        return rising_bonds(job) if cls.truncates else [job.settings]

    @classmethod
    def identity(cls, job: Job) -> dict[str, Any]:
        """What else than `job.identity` its saved runs depend on."""
        return {}

    @classmethod  # noqa: B027
    def warm_up(cls, job: Job) -> None:
        """Compile what the job needs, so that one worker can do so while the others wait."""

    # ---- A run -----------------------------------------------------------------------------------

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

    @property
    def has_values(self) -> bool:
        """Whether it has values and errors to give before it is done."""
        return False

    # ---- A run that is done ----------------------------------------------------------------------

    @abstractmethod
    def reading(self) -> Reading: ...

    @abstractmethod
    def errors(self, reading: Reading, below: Reading | None) -> np.ndarray:
        """Of a reading's values. `below` is the reading of the rung before it."""

    def unsure(self, errors: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
        """The entries that call for another rung. Both arguments have an observable's leg last.

        A climb stops where an error happens to look small, so it aims below the tolerance.
        """
        return errors > AIM * tolerance

    def skips(self, excess: float) -> int:
        """The rungs to leave out, if the error is so many times the tolerance."""
        return int(excess > _FAR)

    def following(self, settings: Settings, wanted: np.ndarray) -> Self:
        """The next rung's run, for a method whose rungs hand something on."""
        return self.start(self.job, settings, wanted)

    @property
    def records(self) -> Records:
        """Of a method that holds no state. The ladder adds what the readings say."""
        rows = len(self.job.depths)
        spectra = [np.ones(1, np.float32)] * rows
        return Records([np.empty(0)] * rows, [1.0] * rows, spectra=spectra, method=self.name)

    def shots(self) -> Iterator[np.ndarray]:
        """For a job that asks for them: arrays (shot, bit) of uint8, independent and unsorted."""
        raise NotImplementedError(f"{self.name} draws no shots, and must refuse such a job")

    def sampling_error(self) -> float:
        """The total variation distance of what `shots` draws from, to the exact distribution."""
        return 0.0

    def shortfall(self) -> str:
        """Why the errors are no smaller, and the way out."""
        chi = self.settings.chi
        return f"χ = {chi} is the ceiling. Raise chi" if chi else "much was truncated"

    def summary(self) -> dict[str, Any]:
        """trace, error, max_bond and warnings."""
        return {"trace": 1.0, "error": 0.0, "max_bond": 1, "warnings": []}


class NotApplicableError(Exception):
    """A saved run is sound, but this job cannot go on from it."""


def require_same_circuit(stored: Fingerprint, own: Fingerprint) -> None:
    if own.matches(stored):
        return
    if own.places == stored.places and abs(own.matrices - stored.matrices) < 1e-8:
        raise NotApplicableError  # circuits as close as this may share a folder
    raise ValueError("it comes from another circuit")
