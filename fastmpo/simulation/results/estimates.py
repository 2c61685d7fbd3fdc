"""What `estimate` returns."""

import numpy as np

from fastmpo.simulation.ladder import Ladder


class Estimate:
    """What `estimate` found.

    `values` and `errors` are arrays over the observables. Errors are absolute, and are estimates,
    not bounds. `method` is the one that ran, and `warnings` lists the reasons for doubt.

    A list as `noise_scale`, and then `every_layer`, each add an axis in front. With `gradient`,
    `gradients` and `gradient_errors` have a last axis too, for the names in `parameters`.
    """

    def __init__(self, _ladder: Ladder) -> None:
        self.values: np.ndarray = _ladder.values[0]
        self.errors: np.ndarray = _ladder.errors[0]
        self.method: str = _ladder.method
        self.warnings: list[str] = _ladder.warnings
        self.gradients: np.ndarray | None = None
        self.gradient_errors: np.ndarray | None = None
        self.parameters: list[str] = []

    def __repr__(self) -> str:
        first = zip(self.values.flat[:6], self.errors.flat, strict=False)
        pairs = [f"{value:.6g} ± {error:.2g}" for value, error in first]
        more = ", …" * (self.values.size > len(pairs))
        if self.values.ndim > 1:
            more += f", of shape {self.values.shape}"
        if self.parameters:
            more += f", with gradients by {len(self.parameters)} parameters"
        return f"<Estimate by the {self.method} method: {', '.join(pairs)}{more}>"
