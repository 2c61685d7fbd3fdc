"""What `estimate` returns."""

import numpy as np

from fastmpo.simulation.ladder import Ladder


class Estimate:
    """What `estimate` found.

    `values` and `errors` are arrays over the observables. Errors are absolute, and are estimates,
    not bounds. `method` is the one that ran, and `warnings` lists the reasons for doubt.
    """

    def __init__(self, _ladder: Ladder) -> None:
        self.values: np.ndarray = _ladder.values[0]
        self.errors: np.ndarray = _ladder.errors[0]
        self.method: str = _ladder.method
        self.warnings: list[str] = _ladder.warnings

    def __repr__(self) -> str:
        pairs = [f"{v:.6g} ± {e:.2g}" for v, e in zip(self.values[:6], self.errors, strict=False)]
        more = ", …" * (len(self.values) > len(pairs))
        return f"<Estimate by the {self.method} method: {', '.join(pairs)}{more}>"
