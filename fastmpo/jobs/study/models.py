"""A study's function that returns a `Lindbladian`.

With `time` in `set`, the layers are `depth` equal intervals up to that time. Without it there is
one layer, the steady state.
"""

from typing import TYPE_CHECKING, NamedTuple

from fastmpo import checks
from fastmpo.circuits.circuit import Circuit
from fastmpo.circuits.lindblad.mesh import widest_steps
from fastmpo.circuits.lindblad.model import Lindbladian, splitting_of
from fastmpo.circuits.measures import NAMED
from fastmpo.errors import InputError
from fastmpo.jobs.study.points import Point
from fastmpo.settings import Settings

if TYPE_CHECKING:
    from fastmpo.simulation.job import Job


class Question(NamedTuple):
    model: Lindbladian
    times: list[float] | None

    def job(self, point: Point, settings: Settings, *, keeps_state: bool) -> "Job":
        from fastmpo.simulation.continuous.jobs import model_job  # it loads Numba

        if keeps_state or settings.cutoff or settings.max_error:
            raise InputError(
                f"{point.circuit} returns a model, whose values are joined from several runs: "
                "keep_state, cutoff and max_error do not apply. Return model.circuit(time, depth)."
            )
        measures = tuple(sorted(point.measure))
        return model_job(splitting_of(self.model), self.times, settings, measures=measures)


def of_model(model: Lindbladian, point: Point) -> tuple[Circuit, list[str], Question | None]:
    """The circuit that stands for it, warnings, and the question, unless the circuit is all."""
    named, times = [name for name in point.measure if name in NAMED], None
    named += ["shots"] * bool(point.shots)
    if "time" in point.set:
        time = checks.positive("time", checks.finite("time", point.set["time"]))
        if named:
            doubt = (
                f"with {named[0]} among the measures, the model is run in {point.depth} fixed "
                "steps, whose own error is not counted. Compare two depths."
            )
            return model.circuit(time, point.depth), [doubt], None
        times = [time * (layer + 1) / point.depth for layer in range(point.depth)]
    elif named:
        raise InputError(
            f"{point.circuit} returns a model, and a steady state has no {named[0]} here. Measure "
            'observables such as "Z0", or give a time, as in --set time=10.'
        )
    own = splitting_of(model)
    circuit = own.circuit(widest_steps(own, times))
    return circuit, [], Question(model, times)
