"""All that a run's finished tasks say: each point's statistics, extrapolations and fits."""

import functools
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from fastmpo.analysis.ensemble import Ensemble
from fastmpo.analysis.extrapolation import Curve, Extrapolation, best_curve, families
from fastmpo.analysis.fits import Fit, fit_scaling
from fastmpo.analysis.samples import Sample
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.study import Point
from fastmpo.jobs.study.points import describe
from fastmpo.version import __version__


class Results:
    """`points`, `samples`, `extrapolated`, `fits` and `warnings` mirror the JSON output of
    `fastmpo results`.

    `complete` says whether every task is finished, and `directory` is where the run lives.
    """

    def __init__(self, _directory: RunDirectory, _points: Sequence[Point]) -> None:
        self.directory: Path = _directory.path
        self.points: list[Ensemble] = []
        self.samples = [Sample(_directory, point) for point in _points if point.shots]
        for point in (each for each in _points if not each.shots):
            read = ((task.realization, _directory.result(task)) for task in point.tasks())
            self.points.append(Ensemble(point, {index: each for index, each in read if each}))
        self.complete: bool = all(e.realizations == e._point.realizations for e in self.points)
        self.complete &= all(each.shots == each.requested for each in self.samples)
        finished = (each for each in self.points if each.realizations)
        self._with_data = sorted(finished, key=lambda e: (e.qubits, e.p, e.chi or math.inf))

        self._with_entropy = [each for each in self._with_data if each._has_entropy]
        ladders = families(self._with_entropy)
        estimates = [best_curve(ladder) for ladder in ladders]
        self._curves: list[Curve] = [curve for curve, _ in estimates]
        self.extrapolated: list[Extrapolation] = [found for _, found in estimates if found]
        self.warnings: list[str] = [text for point in _points for text in point.warnings]
        for ladder, (curve, found) in zip(ladders, estimates, strict=True):
            if found and found.warning:
                self.warnings.append(f"{describe(found)}: {found.warning}")
            if not curve.extrapolated and (rising := ladder[-1]._depth_warning()):
                self.warnings.append(rising)
        for ladder in families(self._with_data):
            # What is too small at one χ is so at all below it.
            self.warnings += [*filter(None, (each._truncation_warning() for each in ladder))][-1:]
        self.warnings += [note for each in self._with_data for note in each._notes()]
        self.warnings += [text for each in self.samples for text in each._warnings()]
        self.warnings = list(dict.fromkeys(self.warnings))

    def __repr__(self) -> str:
        return "\n".join(
            [f"<Results in {self.directory}>", *map(repr, [*self.points, *self.samples])]
        )

    @functools.cached_property
    def fits(self) -> list[Fit]:
        """The scaling of the peak with p, for each size that has three error rates or more."""
        groups: dict[Any, list[Curve]] = {}
        for curve in self._curves:
            groups.setdefault((curve.qubits, curve.variant), []).append(curve)
        return [fit for group in groups.values() for fit in fit_scaling(group)]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        optional = {
            "samples": [each.to_dict() for each in self.samples],
            "extrapolated": [asdict(each) for each in self.extrapolated],
            "fits": [asdict(each) for each in self.fits],
        }
        return {
            "points": [each.to_dict() for each in self.points],
            **{key: value for key, value in optional.items() if value},
            "complete": self.complete,
            "warnings": self.warnings,
            "version": __version__,
        }


# ---- For the rest of the package. As attributes, these would be promised to users. ---------------


def with_data(results: Results) -> list[Ensemble]:
    """The points that have a finished realization, by size, error rate and χ."""
    return results._with_data


def curves_of(results: Results) -> list[Curve]:
    return results._curves
