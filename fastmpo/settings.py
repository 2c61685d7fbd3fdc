"""The numerical settings of a simulation. Together with the circuit they determine its bits."""

from dataclasses import dataclass

from fastmpo import checks, limits
from fastmpo.errors import InputError

CHOICES = {
    "svd": ("auto", "gesdd"),
    "precision": ("auto", "double", "single"),
    "truncation": ("schmidt", "weighted"),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """See `fastmpo.simulate` for the meaning of each field."""

    chi: int | None = None
    cutoff: float = 0.0
    max_error: float | None = None
    svd: str = "auto"
    precision: str = "auto"
    truncation: str = "schmidt"
    threads: int = 1
    method: str = "auto"
    tolerance: float | None = None

    def __post_init__(self) -> None:
        checked: dict[str, object] = {
            name: checks.choice(name, getattr(self, name), allowed)
            for name, allowed in CHOICES.items()
        }
        checked["method"] = str(self.method).strip().lower()  # the registry knows the names
        checked["threads"] = checks.integer("threads", self.threads, 1, limits.THREADS)
        checked["cutoff"] = checks.probability("cutoff", self.cutoff)
        if self.cutoff == 1:
            raise InputError("cutoff must be below 1, got 1: that would drop the whole state.")
        if self.chi is not None:
            checked["chi"] = checks.integer("chi", self.chi, 1, limits.BOND)
        if self.max_error is not None:
            checked["max_error"] = checks.probability("max_error", self.max_error)
            if self.max_error in (0, 1):
                raise InputError(f"max_error must be above 0 and below 1, got {self.max_error}.")
            if self.cutoff:
                raise InputError("give max_error or cutoff, not both: max_error sets the cutoff.")
        if self.tolerance is not None:
            tolerance = checks.finite("tolerance", self.tolerance)
            checked["tolerance"] = checks.positive("tolerance", tolerance)
            if self.cutoff or self.max_error:
                raise InputError("give tolerance without cutoff and max_error: it chooses χ.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)
