"""A method in one file: it multiplies out each layer's transfer matrices with NumPy."""

import functools

import numpy as np

from fastmpo.circuits.circuit import layers_of
from fastmpo.simulation.forecasts import Forecast
from fastmpo.simulation.method import Method, Progress, Reading
from fastmpo.storage.codec import Document

ERROR = 1.25e-7
WORK = 10.0


class Toy(Method):
    name = "toy"
    truncates = False

    def __init__(self, job, settings, state, rows):
        self.job, self.settings, self.state, self.rows = job, settings, state, rows

    @classmethod
    def refusal(cls, job):
        circuit = job.circuit
        small = circuit.num_sites <= 4 and not circuit.num_bits and not job.initial
        return None if small and job.observables and not job.needs_state else "it is a toy."

    @classmethod
    def forecast(cls, job):
        return Forecast(WORK * np.arange(job.depth + 1), WORK, 2048.0, 1e8, 1e3, 1)

    @classmethod
    def start(cls, job, settings, wanted):
        zero = [np.array([1.0, 0, 0, 1])] * job.circuit.num_sites
        return cls(job, settings, functools.reduce(np.multiply.outer, zero), [])

    @classmethod
    def restore(cls, job, settings, document):
        return cls(job, settings, document.arrays["state"], document.data["rows"])

    def pack(self):
        return Document("checkpoint", {"rows": self.rows}, {"state": self.state})

    @property
    def done(self):
        return len(self.rows) == self.job.depth

    def advance(self, pause):
        for layer in layers_of(self.job.circuit)[len(self.rows) :]:
            for wires, transfer, *_ in layer:
                count = len(wires)
                legs = transfer.reshape((4,) * 2 * count)
                moved = np.tensordot(legs, self.state, (range(count, 2 * count), wires))
                self.state = np.moveaxis(moved, range(count), wires)
            self.rows.append([self.value(each) for each in self.job.observables])
            if pause():
                return

    def value(self, observable):
        sites = range(self.state.ndim)
        return sum(
            weight * float(self.state[tuple(dict(product).get(site, 0) for site in sites)])
            for product, weight in observable.terms.items()
        )

    def progress(self):
        return Progress(len(self.rows) / self.job.depth, len(self.rows), 1, "toying")

    def reading(self):
        values = np.array(self.rows)[np.array(self.job.depths) - 1]
        return Reading.exact(values)

    def errors(self, reading, below):
        return np.full(reading.values.shape, ERROR)


METHOD = Toy
