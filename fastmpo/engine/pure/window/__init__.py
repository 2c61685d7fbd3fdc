"""Exact trajectories, as a state vector of just the sites that are live."""

from fastmpo.engine.pure.window.shots import WindowShots, warm_up

__all__ = ["WindowShots", "warm_up"]
