"""Draws docs/figures/scaling.png: the time of one realization against χ and against n."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.workloads import Row, Workload, timed
from fastmpo.analysis.drawing import Figure, Panel, Series, save


def scaling() -> Iterator[Row]:
    panels = []
    for field, values, base, power, title in (
        (
            "chi",
            [25, 50, 100, 200, 400, 800],
            Workload(18, 0.06, 0, 10),
            3,
            "n=18, p=0.06, depth 10",
        ),
        (
            "qubits",
            [16, 32, 64, 128, 256, 512],
            Workload(0, 0.1, 100, 6),
            1,
            "p=0.1, chi=100, depth 6",
        ),
    ):
        x = np.array(values)
        seconds = [timed(base._replace(**{field: each}).simulate)[0] for each in values]
        guide = Series(f"power {power}", x, seconds[-1] * (x / x[-1]) ** power, style="guide")
        panels.append(
            Panel(
                field,
                "seconds",
                [Series("fastmpo", x, seconds, style="points"), guide],
                title,
                "xy",
            )
        )
        yield f"seconds at {field} = {values}", " ".join(f"{each:.2f}" for each in seconds), title
    save(Figure("scaling", panels), Path(__file__).parents[1] / "docs/figures", ["png"])


GROUPS = {"plot": scaling}
