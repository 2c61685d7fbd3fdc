"""method="trajectories": the noise is drawn, and a pure state is evolved for each shot.

The window of live sites is exact. Where it is too wide, a few trial shots find the χ of an MPS.
docs/trajectories.md explains both.
"""

import functools
import logging
import math
import secrets
import threading
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from fastmpo import accuracy, limits
from fastmpo.circuits.circuit import layers_of
from fastmpo.circuits.fingerprint import fingerprint
from fastmpo.circuits.measures import AGAINST_NOISELESS, NAMED
from fastmpo.compiler.pure.experiment import Batch, Instruction
from fastmpo.engine.readout.records import Records
from fastmpo.settings import Settings
from fastmpo.simulation.forecasts import GATE_BYTES, PROCESS_BYTES, RATE, Forecast
from fastmpo.simulation.job import Job
from fastmpo.simulation.method import (
    AFFORDABLE_SECONDS,
    LIKELY,
    NO_BID,
    SOUND,
    Bid,
    Method,
    NotApplicableError,
    Pause,
    Progress,
    Reading,
)
from fastmpo.simulation.trajectories import unravelling
from fastmpo.simulation.trajectories.engines import COMPILING_SECONDS, WINDOW, Engines
from fastmpo.simulation.trajectories.means import Means
from fastmpo.simulation.trajectories.ways import DEFAULT_ERROR, DEFAULT_SECONDS, FEWEST, Ways
from fastmpo.storage.codec import Document, nested, part
from fastmpo.storage.shots import PackedShots

_LOADING_SECONDS = 0.3  # of its kernels
_CALL_SECONDS, _CALL_BATCHES = 3.0, 16  # drawn at once, at most: the more, the more they share
_CLEARLY = 10  # times the allowed distance: one trial shot with more needs no second
_ROUNDING = {True: 3e-7, False: 1e-15}  # of one gate, in single precision or not

log = logging.getLogger("fastmpo")


@dataclass
class Tally:
    """What a checkpoint holds beside the shots and the means."""

    seed: int
    chi: int  # or WINDOW
    on_trial: bool  # whether that χ is yet to be tried
    drawn: int = 0
    distance: float = 0.0  # the sum over the trajectories
    bond: int = 1
    trials: list[list[float]] = field(default_factory=list)  # the χ and the loss of each


class Trajectories(Method):
    name = "trajectories"
    truncates = False  # it finds its own χ
    measures = AGAINST_NOISELESS
    turn = 2

    def __init__(self, job: Job, settings: Settings, tally: Tally) -> None:
        self.job, self.settings, self._tally = job, settings, tally
        self._engines, self._ways = job.once(Engines), job.once(Ways)
        self._named = [name for name in job.measures if name in NAMED]
        column = {product: k for k, product in enumerate(self._engines.experiment.products)}
        self._terms = [
            ([column[product] for product in each.products], np.array([*each.products.values()]))
            for each in job.observables
        ]
        self._reach = np.array([each.reach for each in job.observables] + [1.0] * len(self._named))
        self._is_xeb = np.array([False] * len(self._terms) + [n == "xeb" for n in self._named])
        self._clear()

    # ---- Before a run ----------------------------------------------------------------------------

    @classmethod
    def refusal(cls, job: Job) -> str | None:
        others = [name for name in job.measures if name in NAMED and name not in cls.measures]
        if job.wants_state or others or job.settings.cutoff or job.settings.max_error:
            return (
                "it gives shots, expectations, fidelity and xeb. Exact probabilities, the state, "
                'its other measures, and cutoff and max_error need method "state" or "dense".'
            )
        if bool(job.shots) == bool(job.observables or job.measures):
            return "ask it either for shots, or for expectations, fidelity or xeb."
        sizes = map(len, unravelling.factors_of(job.initial) if job.initial else [])
        if job.circuit.dim ** (size := max(sizes, default=1)) > unravelling.MOST_PREPARED:
            return (
                f"the initial state is entangled over {size} sites, too many to write as a mixture "
                "of pure states. Put the gates that made it into the circuit."
            )
        noiseless = unravelling.experiment(job).noiseless if job.copies > 1 else None
        if not all(_is_pure(each) for layer in noiseless or () for each in layer):
            return "fidelity and xeb need a pure initial state, and no measurement or reset."
        return None

    @classmethod
    def forecast(cls, job: Job) -> Forecast:
        engines, ways = job.once(Engines), job.once(Ways)
        work = engines.work(chi := ways.dearest)
        width = job.shots.count * job.shots.width / 8 if job.shots else 0.0
        own = GATE_BYTES * engines.gates + 3 * width
        held = work.bytes(engines.single, job.settings.threads) + own
        return Forecast(
            work=np.linspace(0, RATE * ways.seconds(ways.small_bond or chi), max(job.depth, 1) + 1),
            step_work=RATE * min(work.seconds * work.batch, 2.0),
            state_bytes=width + 4096,
            peak_bytes=PROCESS_BYTES + held,
            result_bytes=width + 64.0 * job.depth * (len(job.measures) + 2) + 700,
            largest_bond=chi or job.circuit.dim ** (engines.window.width // 2),
            adapts=ways.first[1] and ways.allowed > 0 and not ways.small_bond,
            form="in a window of live qubits" if chi == WINDOW else "as an MPS",
            remedy="fewer --threads, or a lower --chi",
        )

    @classmethod
    def bid(cls, job: Job, best: Bid) -> Bid:
        compiling = _LOADING_SECONDS + COMPILING_SECONDS * sum(map(len, layers_of(job.circuit)))
        if best <= (SOUND, compiling):
            return NO_BID
        if job.copies > 1 and job.settings.tolerance and best == NO_BID:
            return Bid(
                SOUND, job.once(Ways).seconds(job.once(Ways).first[0])
            )  # no χ of ρ climbs to that
        if job.measures and job.asks_for_chi:
            return NO_BID
        if not job.shots and best.grade == SOUND and best.seconds < AFFORDABLE_SECONDS:
            return NO_BID  # a statistical error falls so slowly that it is the second resort
        ways = job.once(Ways)
        exact = (job.shots and ways.small_bond) or job.once(Engines).exact
        if exact is None:
            return Bid(LIKELY, math.inf) if job.shots else NO_BID
        seconds = _LOADING_SECONDS + ways.seconds(exact)
        if not job.shots and seconds > AFFORDABLE_SECONDS:
            return NO_BID
        sound = (job.shots or job.copies > 1) and seconds < AFFORDABLE_SECONDS
        return Bid(SOUND if sound else LIKELY, seconds if job.shots else seconds + DEFAULT_SECONDS)

    @classmethod
    def identity(cls, job: Job) -> dict[str, Any]:
        if not job.shots:
            return {}
        found = fingerprint(job.shots.measured())
        return {"seed": job.shots.seed, "measured": f"{found.places} {found.matrices:.8f}"}

    @classmethod
    def warm_up(cls, job: Job) -> None:
        job.once(Engines).warm_up(job.once(Ways).first[0])

    # ---- A run -----------------------------------------------------------------------------------

    @classmethod
    def start(cls, job: Job, settings: Settings, wanted: np.ndarray) -> Self:
        # Means get a seed from their circuit, so that an ensemble's errors are independent.
        seed = job.shots.seed if job.shots else _seed_of(job)
        chi, on_trial = job.once(Ways).first
        if on_trial and job.once(Engines).exact is None:
            log.info(
                "No exact way fits, so an MPS is tried. %s", job.once(Engines).what_would_fit()
            )
        seed = secrets.randbits(63) if seed is None else seed
        run, ways = cls(job, settings, Tally(seed, chi, on_trial)), job.once(Ways)
        if not job.shots and run._most > 1 and ways.seconds(chi) > AFFORDABLE_SECONDS:
            log.warning(
                "This needs about %.0g trajectories, or %.2g hours on one core, as the error falls "
                "with the root of their number. A larger tolerance or max_time ends it sooner.",
                min(ways.usual_count, run._most),
                ways.seconds(chi) / 3600,
            )
        return run

    @classmethod
    def restore(cls, job: Job, settings: Settings, document: Document) -> Self:
        if document.data["draws"] != cls.identity(job):
            raise NotApplicableError
        run = cls(job, job.settings, tally := Tally(**document.data["tally"]))
        shape = run._means.sums.shape
        run._means = Means(tally.drawn, document.arrays["means"][:3].reshape(shape))
        run._shots = PackedShots.unpack(part(document, "shots"))
        first = run._ways.first
        if tally.distance and tally.chi < first[0] and not first[1]:  # a larger χ is named now
            run._begin(*first)
        if job.shots and job.shots.seed is None and tally.drawn >= job.shots.count:
            log.warning("These shots were saved earlier. For new ones, give another directory.")
        return run

    def pack(self) -> Document:
        data = {"tally": asdict(self._tally), "draws": self._identity}
        document = Document("checkpoint", data, {"means": self._means.sums})
        return nested(document, "shots", self._shots.pack())

    @property
    def done(self) -> bool:
        return self._has_enough() and self._better_way() is None

    def advance(self, pause: Pause) -> None:
        while not self.done:
            if (better := self._better_way()) is not None:
                self._begin(better, on_trial=False)
            if not (self._try(pause) if self._tally.on_trial else self._draw(pause)) or pause():
                return

    def progress(self) -> Progress:
        tally = self._tally
        total = self.job.shots.count if self.job.shots else self._likely_count()
        text = f"{'shot' if self.job.shots else 'trajectory'} {tally.drawn:,} of {total:,}"
        text = "trial shots" if tally.on_trial else text
        share = min(tally.drawn / total, 1.0)
        text += f", χ={tally.chi}" * (tally.chi != WINDOW)
        return Progress(share, share * self.job.depth, tally.bond, text)

    # ---- What it has found -----------------------------------------------------------------------

    @property
    def has_values(self) -> bool:
        return self._tally.drawn > 0

    def reading(self) -> Reading:
        count = len(self.job.observables)
        values = self._means.values[:, :count] + [each.constant for each in self.job.observables]
        plain, ones = Reading.exact(values), np.ones(values.shape)
        return plain._replace(
            doubtful=self._errors()[:, :count],
            lost=self._distance * ones,
            bond=self._tally.bond * ones,
        )

    def errors(self, reading: Reading, below: Reading | None) -> np.ndarray:
        return reading.doubtful

    def shortfall(self) -> str:
        if self._inherited > self._distance:
            return f"the initial state has an error of {self._inherited:.2g} already"
        if self._distance > self._ways.allowed or self.job.shots:
            return f"χ = {self._tally.chi} is the ceiling. Raise chi"
        return f"it is that of {self._tally.drawn:,} trajectories. Set a tolerance to draw more"

    def shots(self) -> Iterator[np.ndarray]:
        """A shot depends on the seed and its own number alone, so a save may hold more."""
        left = self._most
        for batch in self._shots.batches():
            if left > 0:
                yield batch[:left]
            left -= len(batch)

    def sampling_error(self) -> float:
        return min(self._distance + self._inherited, 1.0)

    @property
    def records(self) -> Records:
        records, rows, first = super().records, len(self.job.depths), len(self.job.observables)
        records.errors, records.bonds = [self._distance] * rows, [self._tally.bond] * rows
        records.losses = [0.0] * rows
        for column, name in enumerate(self._named, first):
            records.measures[name] = self._means.values[:, column].tolist()
            records.measure_errors[name] = self._errors()[:, column].tolist()
        if self._named:
            records.warnings = self.job.reference[1] + self._truncation_warnings()
            records.warnings += self._missed(records.measure_errors)
        return records

    def summary(self) -> dict[str, Any]:
        found = {"trace": 1.0, "error": self.sampling_error(), "max_bond": self._tally.bond}
        doubts = self._truncation_warnings()
        if self._inherited > accuracy.ERROR_MATTERS:
            doubts.append(
                f"The initial state has an error of {self._inherited:.2g}, which all that follows "
                "shares. Make it with a larger chi."
            )
        return found | {"warnings": doubts}

    # ---- The steps -------------------------------------------------------------------------------

    def _begin(self, chi: int, on_trial: bool) -> None:
        self._tally = Tally(self._tally.seed, chi, on_trial)
        self._clear()

    def _clear(self) -> None:
        self._means = Means.empty(len(self.job.depths), len(self._reach))
        self._shots = PackedShots(len(self._engines.experiment.bits), self.job.circuit.dim)

    def _batch(self, seed: int, first: int, count: int, pause: Pause) -> Batch | None:
        """A stop is heeded only after a second, so that every call gets somewhere."""
        engines, chi, due = self._engines, self._tally.chi, time.monotonic() + 1
        lock, stopping = threading.Lock(), False

        def stop() -> bool:
            nonlocal stopping
            with lock:  # any thread may ask
                return (stopping := stopping or (time.monotonic() > due and pause()))

        found = engines.engine(chi).draw(seed, first, count, engines.threads(chi), stop)
        return None if stopping else found

    def _try(self, pause: Pause) -> bool:
        """A few shots that are not kept, to see what this χ loses."""
        tally, ways = self._tally, self._ways
        seed, count = limits.SEED - tally.seed, min(ways.trial_shots(tally.chi), self._most)
        batch = self._batch(seed, 0, 1, pause)
        if batch and count > 1 and batch.distance[0] <= _CLEARLY * ways.allowed:
            batch = self._batch(seed, 0, count, pause)
        if not batch:
            return False
        trials = [*tally.trials, [tally.chi, batch.loss]]
        better = ways.after(tally.chi, distance := float(batch.distance.mean()), trials)
        if better is None and distance > ways.allowed:
            log.info("χ = %d will leave an error of about %.2g.", tally.chi, distance)
        way = tally.chi if better is None else better
        self._begin(way, on_trial=better not in (None, ways.exact))
        self._tally.trials = trials
        return True

    def _better_way(self) -> int | None:
        """If truncation has cost more than the trial foresaw, whatever is still to be drawn."""
        tally = self._tally
        count = tally.drawn if self._has_enough() else self._most
        return self._ways.after(tally.chi, tally.distance / max(count, 1))

    def _draw(self, pause: Pause) -> bool:
        """The means take one batch at a time, however many the threads have drawn together."""
        tally, work = self._tally, self._engines.work(self._tally.chi)
        batches = min(
            _CALL_SECONDS / work.seconds / work.batch, _CALL_BATCHES * bool(self.job.shots)
        )
        count = work.batch * self.settings.threads * max(int(batches), 1)
        count = min(count, self._most - tally.drawn)
        if not (found := self._batch(tally.seed, tally.drawn, count, pause)):
            return False
        tally.bond = max(tally.bond, int(found.bond))
        for start in range(0, count, work.batch):
            rows = slice(start, start + work.batch)
            if self.job.shots:
                self._shots.append(found.bits[rows])
            else:
                columns = [found.values[rows][..., at] @ weights for at, weights in self._terms]
                columns += [getattr(found, name)[rows] for name in self._named]
                self._means.add(np.stack(columns, axis=-1).astype(float))
            tally.drawn += len(found.distance[rows])
            tally.distance += float(found.distance[rows].sum())
            if self._has_enough():
                break
        return True

    def _has_enough(self) -> bool:
        if self._tally.drawn >= self._most or self.job.shots:
            return self._tally.drawn >= self._most
        return self._tally.drawn >= FEWEST and self._excess() <= 1

    def _excess(self) -> float:
        """The largest statistical error, over the one that is wanted."""
        wanted = self.settings.tolerance or DEFAULT_ERROR * self._reach
        # After a few layers XEB grows as 2ⁿ, and no number of trajectories has its decimals.
        spent = self._tally.drawn * self._engines.work(self._tally.chi).seconds
        if spent > DEFAULT_SECONDS or not self.settings.tolerance:
            wanted = wanted * np.maximum(self._means.values * self._is_xeb, 1)
        left = np.maximum(wanted - self._bias(), 0.5 * wanted) + 1e-300
        return float((self._spread() / left).max(initial=0))

    def _likely_count(self) -> int:
        drawn = self._tally.drawn
        likely = drawn * self._excess() ** 2 if drawn >= FEWEST else self._ways.usual_count
        return int(max(min(likely, self._most), drawn, 1))

    def _spread(self) -> np.ndarray:
        least = -self._reach
        least[len(self._terms) :] = [-(name == "xeb") for name in self._named]
        most = np.where(self._is_xeb, 1 + 2 * self._means.largest, self._reach)
        return self._means.errors(least, most) * self._is_random

    def _bias(self) -> np.ndarray:
        """Of truncation and rounding. XEB weighs a probability by as much as it is above 1/D.

        It has no bound like the others', so its bias also grows as what is left of the state falls.
        """
        rounding = _ROUNDING[self._engines.single] * math.sqrt(self._engines.gates + 1)
        scale = self._reach + abs(self._means.values) * self._is_xeb
        left = max(1 - self._distance**2, np.finfo(float).eps) ** self._is_xeb
        return (2 * self._distance / left + rounding) * scale

    def _errors(self) -> np.ndarray:
        return self._spread() + self._bias()

    def _truncation_warnings(self) -> list[str]:
        if self._distance <= accuracy.ERROR_MATTERS or (self.settings.tolerance and self.job.shots):
            return []
        return [
            f"The MPS may be off by {self._distance:.2g} in total variation distance: "
            f"χ = {self._tally.chi} is too small. Raise chi. {self._engines.what_would_fit()}"
        ]

    def _missed(self, errors: dict[str, list[float]]) -> list[str]:
        tolerance = self.settings.tolerance or math.inf
        return [
            f"The tolerance {tolerance:g} was not reached: the error of the {name} is {worst:.2g} "
            f"after layer {each.index(worst) + 1}."
            for name, each in errors.items()
            if (worst := max(each, default=0.0)) > tolerance
        ]

    @functools.cached_property
    def _inherited(self) -> float:
        return float(accuracy.sampling_error(self.job.initial)) if self.job.initial else 0.0

    @property
    def _distance(self) -> float:
        return self._tally.distance / max(self._tally.drawn, 1)

    @functools.cached_property
    def _identity(self) -> dict[str, Any]:
        return self.identity(self.job)

    @functools.cached_property
    def _is_random(self) -> bool:
        """Whether two trajectories can differ."""
        steps = (each for layer in self._engines.experiment.layers for each in layer)
        if self._named or not all(map(_is_pure, steps)):
            return True
        return self._tally.chi == WINDOW and self._engines.window_measures

    @property
    def _most(self) -> int:
        if not self.job.depths:  # there is no layer to take a measure after
            return 0
        return self._ways.most(self._tally.chi) if self.job.shots or self._is_random else 1


def _is_pure(instruction: Instruction) -> bool:
    operators = instruction.operators
    return operators is not None and len(operators) == 1


def _seed_of(job: Job) -> int:
    found = job.fingerprint
    return (int(found.places[:15], 16) + round(found.matrices * 1e4)) % limits.SEED


METHOD = Trajectories
