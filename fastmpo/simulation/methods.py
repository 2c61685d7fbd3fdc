"""The methods of evolution, and the choice among them. A new one plugs in here."""

from fastmpo.errors import InputError
from fastmpo.simulation.dense import DenseForward, dense_pays
from fastmpo.simulation.forward import Forward
from fastmpo.simulation.job import Job
from fastmpo.simulation.run import Run

METHODS: dict[str, type[Run]] = {each.method: each for each in (Forward, DenseForward)}


def choose(job: Job) -> type[Run]:
    name = job.settings.method
    if name == "auto":
        return DenseForward if dense_pays(job) else Forward
    if cause := METHODS[name].refusal(job):
        raise InputError(f'method "{name}" cannot serve: {cause}')
    return METHODS[name]
