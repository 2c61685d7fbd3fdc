"""A Qiskit backend that stands in for AerSimulator."""

import datetime
import inspect
import os
import time
import uuid
from typing import Any

from qiskit import QiskitError, QuantumCircuit
from qiskit.circuit import (
    BoxOp,
    BreakLoopOp,
    ContinueLoopOp,
    ForLoopOp,
    IfElseOp,
    Instruction,
    ParameterVector,
    SwitchCaseOp,
    WhileLoopOp,
)
from qiskit.circuit.library import Initialize, UnitaryGate
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.result import Result
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator

from fastmpo import accuracy, checks, limits
from fastmpo.engine.readout.sampling import count_rows
from fastmpo.errors import InputError
from fastmpo.qiskit.common import NUMERICS, draw, overall, seed_of_run, seeds_from, settings_from
from fastmpo.reading.matrices import STANDARD
from fastmpo.reading.noise.kinds import any_noise
from fastmpo.reading.noise.model import Noise
from fastmpo.settings import Settings
from fastmpo.simulation.in_process import saving
from fastmpo.simulation.results.shots import batches_of, summary_of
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
# Options of IBM's devices that qiskit-experiments passes, each with the values that we simulate.
_OF_DEVICES: dict[str, tuple[Any, ...]] = {
    "meas_level": (2,),
    "meas_return": ("avg", "single"),  # which mean the same at that level
    "init_qubits": (True,),
}


# Aer's SamplerV2, and through it IBM Runtime's and qiskit-experiments, run a backend only if it
# counts as an AerSimulator. For any other they build an Aer of their own.
@AerSimulator.register
class MPOBackend(BackendV2):
    """Draws shots as `fastmpo.sample` does, with Aer's fields in its results.

    noise_model: any `noise` of `fastmpo.sample`, read at each run. A device lends its `target`.
    chi: "auto" is exact up to 10 qubits, and else 256. None is exact.

    The other options are shots, memory, seed_simulator (one for the whole run), and the settings of
    `fastmpo.simulate`, with truncation="weighted". `run` takes them too, and `parameter_binds`.
    With `checkpoint`, each circuit has its own folder there. Each experiment's `metadata` holds
    method, sampling_error, trace, error, max_bond and warnings.
    """

    simulator = True  # so that IBM Runtime's primitives ask for no device's size

    def __init__(
        self, noise_model: Any = None, chi: int | str | None = "auto", **options: Any
    ) -> None:
        super().__init__(name="fastmpo", backend_version=__version__)
        options = known_keys(options, list(self.options))
        self.set_options(noise_model=noise_model, chi=chi, **options)
        _check(dict(self.options))
        any_noise(noise_model)

    @classmethod
    def _default_options(cls) -> Options:
        numerics = {key: getattr(Settings(truncation="weighted"), key) for key in NUMERICS}
        return Options(
            shots=1024,
            memory=False,
            seed_simulator=None,
            noise_model=None,
            chi="auto",
            checkpoint=None,
            checkpoint_every=None,
            **numerics,
            **{key: values[0] for key, values in _OF_DEVICES.items()},
        )

    @property
    def max_circuits(self) -> None:
        return None

    def set_max_qubits(self, max_qubits: int) -> None:
        """IBM Runtime lifts Aer's limit with this. We have none."""

    @property
    def coupling_map(self) -> Any:
        """A device's, or None. Aer asks for it to build a simulator that lacks our noise."""
        caller = getattr(inspect.currentframe(), "f_back", None)
        if caller and caller.f_globals.get("__name__") == "qiskit_aer.backends.aer_simulator":
            raise InputError(
                "AerSimulator.from_backend would run Aer in place of fastmpo, and without its "
                "noise. Run the circuits on the MPOBackend itself."
            )
        device = self._device
        return None if device is None else device.build_coupling_map()

    @property
    def _device(self) -> Target | None:
        given = self.options.noise_model
        return target if isinstance(target := getattr(given, "target", given), Target) else None

    @property
    def target(self) -> Target:
        """A device's own. Otherwise any qubits may interact, by the noise model's basis gates."""
        if (device := self._device) is not None:
            return device
        model = self.options.noise_model
        names = {*getattr(model, "basis_gates", (*STANDARD, "unitary"))}
        if isinstance(model, str | os.PathLike) and (noise := any_noise(model)).num_qubits:
            names = noise.named | {"rz"}  # of a calibration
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
        _check(chosen)
        start, noise = time.perf_counter(), any_noise(chosen["noise_model"])
        with seed_of_run("seed_simulator", chosen["seed_simulator"], circuits, chosen) as seed:
            experiments: list[dict[str, Any]] = [
                _experiment(circuit, noise, chosen, own) | {"seed_simulator": seed}
                for circuit, own in zip(circuits, seeds_from(seed, len(circuits)), strict=True)
            ]
        metadata = overall([each["metadata"] for each in experiments])
        accuracy.warn(metadata["warnings"])
        fields = {
            "backend_name": self.name,
            "backend_version": __version__,
            "job_id": str(uuid.uuid4()),
            "success": True,
            "status": "COMPLETED",
            "date": datetime.datetime.now().isoformat(),
            "time_taken": time.perf_counter() - start,
            "metadata": metadata,
            "results": experiments,
        }
        return _DoneJob(self, Result.from_dict(fields))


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

    def cancel(self) -> None:
        """There is nothing left to cancel."""


def _bound(circuits: list[QuantumCircuit], binds: Any) -> list[QuantumCircuit]:
    """As in Aer, a parameter that a circuit lacks is passed over."""
    try:
        tables = [
            {key: values for key, values in table.items() if _holds(circuit, key)}
            for circuit, table in zip(circuits, binds, strict=True)
        ]
        return [
            circuit.assign_parameters(dict(zip(table, values, strict=True)))
            for circuit, table in zip(circuits, tables, strict=True)
            for values in list(zip(*table.values(), strict=True)) or [()]
        ]
    except (ValueError, TypeError, AttributeError, QiskitError):
        raise InputError(
            "parameter_binds needs a dict for each circuit, from parameters to equally long lists."
        ) from None


def _holds(circuit: QuantumCircuit, key: Any) -> bool:
    """`key` is a parameter, its name, or a vector of parameters."""
    return any(map(circuit.has_parameter, key if isinstance(key, ParameterVector) else [key]))


def _check(options: dict[str, Any]) -> None:
    settings_from(options)
    saving(options["checkpoint"], options["checkpoint_every"])
    checks.integer("shots", options["shots"], 1, limits.SHOTS)
    for key, allowed in _OF_DEVICES.items():
        if options[key] not in allowed:
            raise InputError(
                f"{key} must be {' or '.join(map(repr, allowed))}, got {options[key]!r}: each shot "
                "starts from |0…0⟩ and gives bits."
            )


def _experiment(
    circuit: QuantumCircuit, noise: Noise, options: dict[str, Any], seed: int
) -> dict[str, Any]:
    start = time.perf_counter()
    found = draw(circuit, noise, options["shots"], seed, options)
    width = circuit.num_clbits or circuit.num_qubits
    counts = count_rows(as_text(batch, [width]) for batch in batches_of(found))
    codes = {key: hex(int(key, 2)) for key in counts}
    data: dict[str, Any] = {"counts": {codes[key]: count for key, count in counts.items()}}
    if options["memory"]:
        rows = (row for batch in batches_of(found) for row in as_text(batch, [width]))
        data["memory"] = [codes[row.tobytes().decode()] for row in rows]
    registers = [[each.name, each.size] for each in circuit.cregs]
    header = {
        "name": circuit.name,
        "n_qubits": circuit.num_qubits,
        "qreg_sizes": [[each.name, each.size] for each in circuit.qregs],
        "memory_slots": width,
        "creg_sizes": registers if circuit.num_clbits else [["c0", width]],
        "metadata": circuit.metadata,
    }
    return {
        "shots": options["shots"],
        "success": True,
        "status": "DONE",
        "data": data,
        "header": header,
        "metadata": summary_of(found),
        "time_taken": time.perf_counter() - start,
    }
