"""What an evolution notes on its way. Reading it needs none of the kernels."""

import math
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Records:
    """What is noted after each layer."""

    entropies: list[np.ndarray] = field(default_factory=list)  # at every cut
    traces: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    bonds: list[int] = field(default_factory=list)  # the largest
    spectra: list[np.ndarray] = field(default_factory=list)  # σ²/Σσ² at the most entangled cut
    entropy_errors: list[float] = field(default_factory=list)  # where entropies are estimates
    measures: dict[str, list[float]] = field(default_factory=dict)  # other than the entropy
    measure_errors: dict[str, list[float]] = field(default_factory=dict)  # of the observables
    method: str = "state"
    warnings: list[str] = field(default_factory=list)  # about the measures
    losses: list[float] = field(default_factory=list)  # `Chain.loss`, of which nothing fades

    def __post_init__(self) -> None:
        if not self.losses:  # then the errors were noted without fading
            self.losses = [-math.log1p(-min(error**2, 1 - 1e-15)) for error in self.errors]
