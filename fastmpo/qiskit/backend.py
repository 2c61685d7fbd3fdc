"""A Qiskit backend that stands in for AerSimulator."""

import inspect
import time
import uuid
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    BoxOp,
    BreakLoopOp,
    ContinueLoopOp,
    ForLoopOp,
    IfElseOp,
    Instruction,
    SwitchCaseOp,
    WhileLoopOp,
)
from qiskit.circuit.library import Initialize, UnitaryGate
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.result import Result
from qiskit.transpiler import Target

from fastmpo import accuracy, checks, limits
from fastmpo.calls.own_objects import OwnCircuit
from fastmpo.calls.shots import request_of
from fastmpo.errors import InputError
from fastmpo.reading.matrices import STANDARD
from fastmpo.reading.noise.kinds import any_noise
from fastmpo.reading.noise.model import Noise
from fastmpo.settings import Settings
from fastmpo.simulation.in_process import run_here, saving
from fastmpo.simulation.job import Job, default_chi
from fastmpo.simulation.results.shots import Shots, batches_of, summary_of
from fastmpo.simulation.shots import as_text
from fastmpo.storage.text import known_keys
from fastmpo.version import __version__

_ANY_WIDTH = {
    "if_else": IfElseOp,
    "for_loop": ForLoopOp,
    "while_loop": WhileLoopOp,
    "switch_case": SwitchCaseOp,
    "break_loop": BreakLoopOp,
    "continue_loop": ContinueLoopOp,
    "box": BoxOp,
    "roerror": Instruction,
    "superop": Instruction,
    "unitary": UnitaryGate,
    "initialize": Initialize,
    "kraus": Instruction,
    "quantum_channel": Instruction,
}
_NUMERICS = ("cutoff", "max_error", "svd", "precision", "truncation", "threads", "method")


class MPOBackend(BackendV2):
    """Evolves the noisy density matrix once, as an MPO, and samples every shot from it.

    noise_model: an Aer `NoiseModel`, applied by Aer's rules.
    chi: the largest bond dimension. "auto" is exact up to 10 qubits, and else 256; None is exact.

    The other options are shots, memory, seed_simulator, and the numerical keywords of
    `fastmpo.simulate`, with truncation="weighted". `run` takes them too. With `checkpoint`, each
    circuit saves in a folder of its own in that directory. Each experiment's `metadata` holds its
    method, trace, error, max_bond and warnings.
    """

    simulator = True  # so that IBM Runtime's primitives ask for no device's size

    def __init__(
        self, noise_model: Any = None, chi: int | str | None = "auto", **options: Any
    ) -> None:
        super().__init__(name="fastmpo", backend_version=__version__)
        options = known_keys(options, list(self.options))
        self.set_options(noise_model=noise_model, chi=chi, **options)
        _settings(dict(self.options), None)
        saving(self.options.checkpoint, self.options.checkpoint_every)
        any_noise(noise_model)

    @classmethod
    def _default_options(cls) -> Options:
        numerics = {key: getattr(Settings(truncation="weighted"), key) for key in _NUMERICS}
        return Options(
            shots=1024,
            memory=False,
            seed_simulator=None,
            noise_model=None,
            chi="auto",
            checkpoint=None,
            checkpoint_every=None,
            **numerics,
        )

    @property
    def max_circuits(self) -> None:
        return None

    @property
    def coupling_map(self) -> None:
        """None. Aer asks for it to build a simulator of its own, which would lack our noise."""
        caller = getattr(inspect.currentframe(), "f_back", None)
        if caller and caller.f_globals.get("__name__") == "qiskit_aer.backends.aer_simulator":
            raise InputError(
                "AerSimulator.from_backend, which IBM Runtime's SamplerV2 calls in its local mode, "
                "would run Aer in place of fastmpo. Use "
                "qiskit.primitives.BackendSamplerV2(backend=MPOBackend()), with the same pubs."
            )

    @property
    def target(self) -> Target:
        """Any qubits may interact. With a noise model, `transpile` aims at its basis gates."""
        model = self.options.noise_model
        names = {*(model.basis_gates if model else (*STANDARD, "unitary"))}
        target = Target(num_qubits=None)
        for name in sorted(names & STANDARD.keys() | {"measure", "reset", "delay"}):
            target.add_instruction(STANDARD[name])
        for name, kind in _ANY_WIDTH.items():
            if name != "unitary" or name in names:
                target.add_instruction(kind, name=name)
        return target

    def run(self, run_input: Any, parameter_binds: Any = None, **options: Any) -> JobV1:
        """Simulate a circuit, or a list of them. The job that is returned is done.

        As in Aer, `parameter_binds` has a {parameter: list of values} for each circuit.
        """
        chosen = dict(self.options) | known_keys(options, list(self.options))
        circuits = [run_input] if isinstance(run_input, QuantumCircuit) else list(run_input)
        if not all(isinstance(circuit, QuantumCircuit) for circuit in circuits):
            raise InputError(f"expected Qiskit circuits, got {run_input!r}.")
        if parameter_binds is not None:
            circuits = _bound(circuits, parameter_binds)
        checks.integer("shots", chosen["shots"], 1, limits.SHOTS)
        if (seed := chosen["seed_simulator"]) is not None:
            seed = checks.integer("seed_simulator", seed, 0, limits.SEED)
        seeds = np.random.SeedSequence(seed).generate_state(len(circuits), np.uint64) >> 1
        noise, job_id = any_noise(chosen["noise_model"]), str(uuid.uuid4())
        experiments = [
            _experiment(circuit, noise, chosen, own_seed)
            for circuit, own_seed in zip(circuits, seeds.tolist(), strict=True)
        ]
        accuracy.warn(
            dict.fromkeys(w for each in experiments for w in each["metadata"]["warnings"])
        )
        fields = {"backend_name": self.name, "backend_version": __version__, "job_id": job_id}
        return _DoneJob(self, Result.from_dict(fields | {"success": True, "results": experiments}))


class _DoneJob(JobV1):
    _async = False

    def __init__(self, backend: MPOBackend, result: Result) -> None:
        super().__init__(backend, result.job_id)
        self._result = result

    def submit(self) -> None:
        """The work is done when the job is made."""

    def result(self, timeout: float | None = None) -> Result:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE


def _bound(circuits: list[QuantumCircuit], binds: Any) -> list[QuantumCircuit]:
    try:
        return [
            circuit.assign_parameters(dict(zip(table, values, strict=True)))
            for circuit, table in zip(circuits, binds, strict=True)
            for values in list(zip(*table.values(), strict=True)) or [()]
        ]
    except (ValueError, TypeError, AttributeError):
        raise InputError(
            "parameter_binds needs a dict for each circuit, from parameters to equally long lists."
        ) from None


def _settings(options: dict[str, Any], automatic_chi: int | None) -> Settings:
    chi = automatic_chi if options["chi"] == "auto" else options["chi"]
    return Settings(chi=chi, **{key: options[key] for key in _NUMERICS})


def _experiment(
    circuit: QuantumCircuit, noise: Noise, options: dict[str, Any], seed: int
) -> dict[str, Any]:
    start = time.perf_counter()
    translation = OwnCircuit(circuit, noise).bind()
    settings = _settings(options, default_chi(translation.circuit))
    request = request_of(translation, options["shots"], seed)
    job = Job(translation.circuit, settings, wants_state=False, in_order=False, shots=request)
    found = Shots(run_here(job, options["checkpoint"], options["checkpoint_every"], shared=True))
    counts = found.counts()
    kept = options["memory"] and [as_text(each, request.registers) for each in batches_of(found)]
    codes = {key: hex(int(key.replace(" ", ""), 2)) for key in counts}
    data: dict[str, Any] = {"counts": {codes[key]: count for key, count in counts.items()}}
    if kept:
        data["memory"] = [codes[row.tobytes().decode()] for batch in kept for row in batch]
    metadata = summary_of(found)
    metadata["warnings"] += translation.warnings
    names = [register.name for register in circuit.cregs]
    names += [f"c{index}" for index in range(len(names), len(translation.registers))]
    header = {
        "name": circuit.name,
        "n_qubits": circuit.num_qubits,
        "memory_slots": sum(translation.registers),
        "creg_sizes": [list(pair) for pair in zip(names, translation.registers, strict=False)],
        "metadata": circuit.metadata,
    }
    return {
        "shots": options["shots"],
        "success": True,
        "data": data,
        "header": header,
        "metadata": metadata,
        "time_taken": time.perf_counter() - start,
    }
