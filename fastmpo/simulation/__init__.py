"""The one path of every run: circuit + settings + measures (+ a place to save) -> result.

`job.py` says what is asked, `path.py` carries it out, and `methods.py` lists the ways to evolve.
"""

from fastmpo.simulation.api import estimate, simulate
from fastmpo.simulation.results.estimates import Estimate
from fastmpo.simulation.results.result import Result

__all__ = ["Estimate", "Result", "estimate", "simulate"]
