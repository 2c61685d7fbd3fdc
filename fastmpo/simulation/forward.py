"""method="state": ρ as an MPO, evolved forwards and measured at each layer's end."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from fastmpo import accuracy
from fastmpo.circuits.basis import projectors
from fastmpo.circuits.circuit import Circuit
from fastmpo.circuits.fingerprint import Fingerprint, fingerprint
from fastmpo.circuits.measures import NAMED
from fastmpo.compiler.program import Program, compile_circuit
from fastmpo.engine import linalg, measures
from fastmpo.engine.evolve import Evolution
from fastmpo.engine.records import Records
from fastmpo.settings import Settings
from fastmpo.simulation.job import Job
from fastmpo.simulation.run import NotApplicableError, Pause, Progress, Reading, Run
from fastmpo.storage.codec import Document, nested, part
from fastmpo.storage.states import pack_evolution, unpack_evolution


class Forward(Run):
    """For fidelity and XEB the noiseless circuit is evolved too, a layer behind at most."""

    method = "state"

    def __init__(self, job: Job, evolution: Evolution, noiseless: Evolution | None = None) -> None:
        self.job = job
        self.settings = evolution.settings
        self.evolution = evolution
        self._noiseless = noiseless
        self._taken = [name for name in job.measures if name != "entropy"]
        evolution.records.method = self.method
        for name in self._taken:
            evolution.records.measures.setdefault(name, [])

    @classmethod
    def start(cls, job: Job, settings: Settings, wanted: np.ndarray) -> Self:
        def begin(circuit: Circuit) -> Evolution:
            program, chain = _program(job, circuit), None
            if job.initial:
                places = [at for at, wire in enumerate(program.start) if wire < circuit.num_sites]
                chain = job.initial.spread(places, program.num_wires, projectors(circuit.dim)[0])
            return Evolution(program, settings, chain)

        bare, _ = job.reference
        return cls(job, begin(job.circuit), begin(bare) if bare else None)

    @classmethod
    def restore(cls, job: Job, settings: Settings, document: Document) -> Self:
        """A run that aimed at fewer layers of the same circuit serves too."""
        depth, stored = document.data["depth"], Fingerprint(*document.data["circuit"])
        whole = depth == job.depth
        if not (job.fingerprint if whole else fingerprint(job.circuit, depth)).matches(stored):
            raise ValueError("it comes from another circuit")

        def resume(saved: Document, circuit: Circuit) -> Evolution:
            evolution = unpack_evolution(saved, settings)
            return evolution if whole else _deepened(evolution, _program(job, circuit), depth)

        bare, _ = job.reference
        noiseless = resume(part(document, "noiseless"), bare) if bare else None
        return cls(job, resume(document, job.circuit), noiseless)

    def pack(self) -> Document:
        document = pack_evolution(self.evolution)
        document.data.update(depth=self.job.depth, circuit=list(self.job.fingerprint))
        if self._noiseless:
            return nested(document, "noiseless", pack_evolution(self._noiseless))
        return document

    @property
    def done(self) -> bool:
        return self.evolution.done and not self._owes_measures()

    def advance(self, pause: Pause) -> None:
        stopping = False

        def step_done() -> bool:
            nonlocal stopping
            stopping = pause()
            return stopping or self._next() is not current

        while not self.done and not stopping:
            if current := self._next():
                current.run(step_done)
            else:
                self._measure()
                stopping = pause()

    def progress(self) -> Progress:
        evolution = self.evolution
        done, total = evolution.position, len(evolution.program.steps)
        bond = max(evolution.chain.bonds, default=1)
        text = f"step {done} of {total}, χ={bond}"
        return Progress(done / max(total, 1), evolution.layers_done, bond, text)

    def reading(self) -> Reading:
        job, evolution = self.job, self.evolution
        shape = len(job.depths), len(job.observables)
        if job.measures:
            values = np.array([self.records.measures[each.text] for each in job.observables]).T
            errors = self.records.errors
        else:
            layout = evolution.program.layout
            values = measures.expectations(evolution.chain, job.observables, layout)
            errors = [evolution.chain.error]
        dropped = np.outer(errors, [each.reach for each in job.observables])
        return Reading(values.reshape(shape), dropped, np.zeros(shape))

    @property
    def records(self) -> Records:
        return self.evolution.records

    def summary(self, clipped: float = 0.0) -> dict[str, Any]:
        return accuracy.summary(self.evolution.chain, clipped, self.settings)

    def _owes_measures(self) -> bool:
        records = self.records
        return any(len(records.measures[name]) < len(records.traces) for name in self._taken[:1])

    def _next(self) -> Evolution | None:
        """The evolution whose step is next, or None if it is time to measure."""
        if not self._owes_measures():
            return self.evolution
        behind = self._noiseless and len(self._noiseless.records.traces) < len(self.records.traces)
        return self._noiseless if behind else None

    def _measure(self) -> None:
        with linalg.blas_threads(self.settings.threads):
            state = self.evolution.sites_chain()
            ideal = self._noiseless.sites_chain() if self._noiseless else None
            found = {n: measures.named(n, state, ideal) for n in self._taken if n in NAMED}
            if observables := self.job.observables:
                values = measures.expectations(state, observables).tolist()
                found |= zip((each.text for each in observables), values, strict=True)
        for name, value in found.items():
            self.records.measures[name].append(value)
        if ideal:
            self.records.warnings = self.job.reference[1] + accuracy.reference_warnings(ideal)


def _program(job: Job, circuit: Circuit) -> Program:
    """Measures need the sites in their order at each layer's end, as entropies do."""
    if circuit not in job.compiled:
        program = compile_circuit(circuit, entropies=bool(job.measures), in_order=job.in_order)
        entropies = "entropy" in job.measures and circuit is job.circuit
        job.compiled[circuit] = replace(program, entropies=entropies)
    return job.compiled[circuit]


def _deepened(evolution: Evolution, deeper: Program, depth: int) -> Evolution:
    """The evolution with the layers that `deeper` has beyond the first `depth`."""
    stored = evolution.program
    home = {wire: place for place, wire in enumerate(deeper.start)}
    if not stored.layout == deeper.layout == home or deeper.num_wires != deeper.num_sites:
        raise NotApplicableError
    ends = [index for index, step in enumerate(deeper.steps) if step is None]
    joined = replace(stored, steps=stored.steps + deeper.steps[ends[depth - 1] + 1 :])
    return Evolution(
        joined, evolution.settings, evolution.chain, evolution.position, evolution.records
    )
