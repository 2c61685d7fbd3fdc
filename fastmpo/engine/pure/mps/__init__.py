"""A matrix product state for each shot, for circuits that are wide and only weakly entangled."""

from fastmpo.engine.pure.mps.shots import MpsShots, warm_up

__all__ = ["MpsShots", "warm_up"]
