"""Export seeded random circuits from other tools, and compare fastmpo with their own simulators.

    python -m tools.compare_exporters [--count 200] [NAME ...]

It tries those of cirq-core, pennylane, amazon-braket-sdk, pytket and stim that are installed beside
fastmpo's qiskit extra. The files that differ stay in the current directory.
"""

import argparse
import contextlib
import functools
import importlib.util
import io
import json
import logging
import math
import random
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import unitary_group

from fastmpo.cli.main import app
from fastmpo.errors import FastmpoError

QUBITS, GATES = 4, 12
EXACT = 1e-6  # the exporters round their angles


class Case(NamedTuple):
    text: str
    expected: dict[str, float]  # by bit string, with bit 0 on the right
    shots: int | None = None  # None if the probabilities are exact
    register: int | None = None  # the one that `expected` is for, from the left; None for all


def by_key(probabilities: Iterable[float]) -> dict[str, float]:
    """From a vector whose qubit 0 is the most significant."""
    return {f"{k:0{QUBITS}b}"[::-1]: float(np.real(p)) for k, p in enumerate(probabilities)}


def angles(rng: random.Random, count: int) -> list[float]:
    """Exporters have special cases for multiples of a quarter."""
    return [rng.choice([rng.uniform(-4, 4), rng.randint(-8, 8) / 4]) for _ in range(count)]


def places(rng: random.Random, count: int) -> list[int]:
    return rng.sample(range(QUBITS), count)


def haar(rng: random.Random, count: int) -> np.ndarray:
    return unitary_group.rvs(2**count, random_state=rng.getrandbits(32))


def from_qiskit(rng: random.Random, version: int) -> Case:
    from qiskit import ClassicalRegister, QuantumCircuit, qasm2, qasm3, transpile
    from qiskit.circuit import Gate, library
    from qiskit.circuit.classical import expr
    from qiskit.quantum_info import Statevector
    from qiskit_aer import AerSimulator

    kinds = library.get_standard_gate_name_mapping().values()
    kinds = [kind for kind in kinds if isinstance(kind, Gate) and kind.num_qubits]
    circuit = QuantumCircuit(QUBITS)

    def add_gates(count: int) -> None:
        for kind in rng.choices(kinds, k=count):
            gate = kind.base_class(*angles(rng, len(kind.params)))
            if rng.random() < 0.1:
                gate = library.UnitaryGate(haar(rng, rng.randint(1, 2)))
            elif gate.num_qubits < 3 and rng.random() < 0.2:
                gate = gate.control(1, ctrl_state=rng.randint(0, 1), annotated=False)
            circuit.append(gate, places(rng, gate.num_qubits))

    def turn_all() -> None:
        for qubit in range(QUBITS):
            circuit.u(*angles(rng, 3), qubit)

    dump = qasm2.dumps if version == 2 else qasm3.dumps
    turn_all()
    if rng.random() < 0.7:
        add_gates(GATES)
        turn_all()
        return Case(dump(circuit), Statevector(circuit).probabilities_dict())
    circuit.add_register(c := ClassicalRegister(2, "c"))
    for _ in range(2):
        add_gates(2)
        circuit.measure(places(rng, 2), c)
        tests = [(c, rng.randrange(4)), expr.bit_xor(c[0], c[1]), expr.less(c, 2), (c[1], 0)]
        if version == 3 and rng.random() < 0.3:
            with circuit.switch(c) as case:
                for values in ((1, 2), (case.DEFAULT,)):
                    with case(*values), circuit.for_loop(range(2)):
                        add_gates(1)
        else:
            with circuit.if_test(tests[0] if version == 2 else rng.choice(tests)):
                add_gates(1)
    circuit.measure(places(rng, 2), c)
    simulator, shots = AerSimulator(seed_simulator=1, enable_truncation=False), 3000
    result = simulator.run(
        transpile(circuit, simulator, optimization_level=0), shots=shots
    ).result()
    return Case(dump(circuit), {k: n / shots for k, n in result.get_counts().items()}, shots)


def from_cirq(rng: random.Random, version: int) -> Case:
    import cirq
    import sympy

    line = cirq.LineQubit.range(QUBITS)
    powers = [cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.CZ, cirq.CX, cirq.SWAP, cirq.ISWAP, cirq.XX]
    powers += [cirq.YY, cirq.ZZ, cirq.CCX, cirq.CCZ]
    makers: list[Callable[..., Any]] = [
        *(lambda a, b, c, gate=gate: gate**a for gate in powers),
        *(lambda a, b, c, gate=gate: gate for gate in [*powers, cirq.CSWAP, cirq.I, cirq.T]),
        lambda a, b, c: rng.choice([cirq.rx, cirq.ry, cirq.rz, cirq.ms])(a),
        lambda a, b, c: cirq.FSimGate(a, b),
        lambda a, b, c: cirq.PhasedXPowGate(phase_exponent=a, exponent=b),
        lambda a, b, c: cirq.PhasedXZGate(x_exponent=a, z_exponent=b, axis_phase_exponent=c),
        lambda a, b, c: cirq.MatrixGate(haar(rng, rng.randint(1, 2))),
        lambda a, b, c: cirq.ry(a).controlled(control_values=[rng.randint(0, 1)]),
        lambda a, b, c: cirq.X**-0.5,
    ]
    circuit = cirq.Circuit(cirq.MatrixGate(haar(rng, 1))(qubit) for qubit in line)
    for step, make in enumerate(rng.choices(makers, k=GATES)):
        gate = make(*angles(rng, 3))
        circuit.append(gate(*(line[k] for k in places(rng, cirq.num_qubits(gate)))))
        if step in (3, 7) and rng.random() < 0.3:
            a, b = (line[k] for k in places(rng, 2))
            circuit.append(cirq.measure(a, key=(key := f"k{step}"), invert_mask=(step == 3,)))
            test = rng.choice([key, sympy.Eq(sympy.Symbol(key), 0)])
            circuit.append([cirq.H(b).with_classical_controls(test), cirq.reset(a)])
    circuit.append(cirq.MatrixGate(haar(rng, 1))(qubit) for qubit in line)
    deferred = cirq.defer_measurements(circuit)
    order = [*line, *sorted(deferred.all_qubits() - set(line))]
    state = cirq.final_density_matrix(deferred, qubit_order=order, dtype=np.complex128)
    circuit.append(cirq.Moment(cirq.measure(*line, key="z")))
    text = circuit.to_qasm(precision=14, version=f"{version}.0")
    return Case(text, by_key(state.diagonal().reshape(2**QUBITS, -1).sum(1)), register=0)


def from_pennylane(rng: random.Random) -> Case:
    import pennylane as qml

    names = (
        "X Y Z H S T SX CNOT CY CZ CH SWAP ISWAP ECR Toffoli CSWAP RX RY RZ Rot PhaseShift U1 U2"
    )
    names += " U3 CRX CRY CRZ CRot ControlledPhaseShift IsingXX IsingXY IsingZZ PSWAP GlobalPhase"
    names += " SingleExcitation DoubleExcitation"
    with qml.queuing.AnnotatedQueue() as queue:
        for qubit in range(QUBITS):
            qml.Rot(*angles(rng, 3), qubit)
        for step, name in enumerate(rng.choices(names.split(), k=GATES)):
            kind = getattr(qml, name)
            count = 1 if name in ("GlobalPhase", "Rot") or name[0] == "U" else kind.num_wires
            gate = kind(*angles(rng, kind.num_params), wires=places(rng, count))
            if rng.random() < 0.2:
                qml.adjoint(gate)
            if step in (3, 7) and rng.random() < 0.3:
                a, b = places(rng, 2)
                qml.cond(qml.measure(a), qml.RY)(rng.random(), b)
        for qubit in range(QUBITS):
            qml.Rot(*angles(rng, 3), qubit)
        qml.probs(range(QUBITS))
    tape = qml.tape.QuantumScript.from_queue(queue)
    (expected,) = qml.execute([tape], qml.device("default.qubit"))
    return Case(qml.to_openqasm(tape), by_key(expected), register=-1)


def from_braket(rng: random.Random) -> Case:
    from braket.circuits import Circuit
    from braket.circuits.serialization import IRType
    from braket.devices import LocalSimulator

    gates = {  # by the numbers of qubits and of angles
        (1, 0): "h i x y z s si t ti v vi", (1, 1): "rx ry rz phaseshift gpi gpi2", (1, 2): "prx",
        (1, 3): "u", (2, 0): "cnot cy cz cv swap iswap ecr", (2, 3): "ms", (3, 0): "ccnot cswap",
        (2, 1): "pswap xy xx yy zz cphaseshift cphaseshift00 cphaseshift01 cphaseshift10",
    }  # fmt: skip
    noises = {
        (1, 1): "bit_flip phase_flip depolarizing amplitude_damping phase_damping",
        (1, 2): "generalized_amplitude_damping", (1, 3): "pauli_channel",
        (2, 1): "two_qubit_depolarizing two_qubit_dephasing",
    }  # fmt: skip

    def draw(table: dict[tuple[int, int], str]) -> tuple[str, int, int]:
        name, counts = rng.choice([(k, n) for n, names in table.items() for k in names.split()])
        return name, *counts

    # Braket's local simulators misplace or crash on added controls. Circuits with those have no
    # noise, and are compared with the unitary that Braket gives for them.
    circuit, noisy = Circuit(), rng.random() < 0.5
    for qubit in range(QUBITS):
        circuit.u(qubit, *angles(rng, 3))
    for _ in range(GATES):
        name, width, count = draw(gates)
        *qubits, spare = places(rng, width + 1)
        changes: dict[str, Any] = {"power": rng.choice([1, 1, 1, 1, -1, 2])}
        if rng.random() < 0.2 and not name.startswith("c"):
            changes |= {"control": [spare], "control_state": [rng.randint(0, 1)]}
        getattr(circuit, name)(*qubits, *angles(rng, count), **{} if noisy else changes)
        width = rng.randint(1, 2)
        if (chance := rng.random()) < 0.2 and noisy:
            name, width, count = draw(noises)
            getattr(circuit, name)(
                *places(rng, width), *(rng.uniform(0, 0.3) for _ in range(count))
            )
        elif chance < 0.25:
            circuit.unitary(places(rng, width), haar(rng, width))
        elif chance < 0.3 and noisy:
            circuit.kraus(places(rng, width), np.split(haar(rng, width + 1)[:, : 2**width], 2))
    for qubit in range(QUBITS):
        circuit.u(qubit, *angles(rng, 3))
    text = circuit.to_ir(IRType.OPENQASM).source
    if any(each.control for each in circuit.instructions):
        return Case(text, by_key(abs(circuit.to_unitary()[:, 0]) ** 2))
    (expected,) = (
        LocalSimulator("braket_dm" if noisy else "braket_sv")
        .run(circuit.probability(), shots=0)
        .result()
        .values
    )
    return Case(text, by_key(expected))


def from_pytket(rng: random.Random, header: str) -> Case:
    from pytket import Circuit, OpType
    from pytket.qasm import circuit_to_qasm_str

    gates = {  # by the numbers of qubits and of angles
        (1, 0): "H X Y Z S Sdg T Tdg SX SXdg V Vdg", (1, 1): "Rx Ry Rz U1", (1, 2): "U2 PhasedX",
        (1, 3): "U3", (2, 0): "CX CY CZ CH CS CSdg CSX CSXdg CV CVdg SWAP ECR ZZMax ISWAPMax",
        (2, 1): "CRx CRy CRz CU1 XXPhase YYPhase ZZPhase ISWAP ESWAP", (2, 2): "FSim PhasedISWAP",
        (2, 3): "CU3 TK2", (3, 0): "CCX CSWAP BRIDGE", (3, 1): "XXPhase3",
    }  # fmt: skip
    kinds = [(name, *counts) for counts, names in gates.items() for name in names.split()]
    if header == "qelib1":  # which pytket does not export this gate to
        kinds.remove(("PhasedX", 1, 2))
    circuit = Circuit(QUBITS)
    ends = [("U3", qubit) for qubit in range(QUBITS)]
    for name, *counts in [*ends, *rng.choices(kinds, k=GATES), *ends]:
        qubits = counts if len(counts) == 1 else places(rng, counts[0])
        circuit.add_gate(getattr(OpType, name), angles(rng, counts[1] if counts[1:] else 3), qubits)
    expected = abs(circuit.get_statevector()) ** 2
    return Case(circuit_to_qasm_str(circuit.measure_all(), header=header), by_key(expected))


@functools.cache
def stim_gates() -> list[Any]:
    """Those whose exported definition, as Qiskit reads it, is Stim's own matrix."""
    import stim
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import Operator

    gates = []
    for gate in stim.gate_data().values():
        if gate.is_unitary and not gate.takes_pauli_targets:
            text = stim.Circuit(f"{gate.name} 0{' 1' * gate.is_two_qubit_gate}").to_qasm(
                open_qasm_version=2
            )
            if Operator(QuantumCircuit.from_qasm_str(text)).equiv(gate.unitary_matrix, atol=1e-6):
                gates.append(gate)
            else:
                print(f"stim: {gate.name} is left out, because Stim exports another gate for it")
    return gates


def from_stim(rng: random.Random, version: int) -> Case:
    import stim

    circuit = stim.Circuit()
    circuit.append("I", range(QUBITS))
    for _ in range(5):
        for gate in rng.choices(stim_gates(), k=3):
            circuit.append(gate.name, places(rng, 1 + gate.is_two_qubit_gate))
        a, b = places(rng, 2)
        name, flip = rng.choice(["M", "MX", "MY", "MR", "MRX", "MRY"]), "!" * (rng.random() < 0.3)
        lines = [f"{name} {flip}{a}"] * 3 + [f"MPP {flip}X{a}*Y{b}", f"MXX {a} {b}", f"MZZ {a} {b}"]
        extras = ["TICK", f"R {b}", f"RX {b}", f"RY {b}", f"SPP X{a}*Z{b}"]
        extras += [f"CX rec[-1] {b}", f"CZ rec[-1] {b}"] * (version == 3)
        circuit += stim.Circuit(f"{rng.choice(lines)}\n{rng.choice(extras)}")
    if version == 3:
        circuit += stim.Circuit("DETECTOR rec[-1] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-2] rec[-4]")
    shots = 20_000
    bits = circuit.compile_sampler(seed=1).sample(shots)
    events = circuit.compile_m2d_converter().convert(measurements=bits, append_observables=True)
    rows = (np.hstack([bits, events])[:, ::-1] + ord("0")).astype(np.uint8)
    counts = Counter(row.tobytes().decode() for row in rows)
    text = circuit.to_qasm(open_qasm_version=version)
    return Case(text, {key: count / shots for key, count in counts.items()}, shots)


# By name: the module that it needs, and what makes a case.
EXPORTERS: dict[str, tuple[str, Callable[[random.Random], Case]]] = {
    **{
        f"{module}-{version}": (module, functools.partial(make, version=version))
        for module, make in (("qiskit", from_qiskit), ("cirq", from_cirq), ("stim", from_stim))
        for version in (2, 3)
    },
    "pennylane": ("pennylane", from_pennylane),
    "braket": ("braket", from_braket),
    "pytket-qelib1": ("pytket", functools.partial(from_pytket, header="qelib1")),
    "pytket-hqslib1": ("pytket", functools.partial(from_pytket, header="hqslib1")),
}


def disagreement(case: Case, path: Path) -> str | None:
    path.write_text(case.text, encoding="utf-8")
    arguments = ["simulate", str(path), "--probabilities", "--json", "--out", str(path.parent)]
    try:
        with (
            contextlib.redirect_stdout(io.StringIO()) as out,
            contextlib.redirect_stderr(io.StringIO()),
        ):
            app(arguments, standalone_mode=False)
    except FastmpoError as error:
        return f"refused: {error}"
    ours: dict[str, float] = {}
    for key, value in json.loads(out.getvalue())["probabilities"].items():
        key = key.replace(" ", "") if case.register is None else key.split()[case.register]
        ours[key] = ours.get(key, 0) + value
    for key in sorted({*ours, *case.expected}):
        found, expected = ours.get(key, 0), case.expected.get(key, 0)
        spread = math.sqrt(abs(found * (1 - found)) / (case.shots or 1))
        if abs(found - expected) > (5 * spread + 2 / case.shots if case.shots else EXACT):
            return f"P({key}) is {found:.8f}, and {expected:.8f} there"
    return None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(EXPORTERS)}")
    parser.add_argument("--count", type=int, default=200, help="circuits for each exporter")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(EXPORTERS):
        parser.error(f"{min(unknown)} is not one of {', '.join(EXPORTERS)}")
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    failures = 0
    for name in arguments.names or EXPORTERS:
        module, make = EXPORTERS[name]
        if not importlib.util.find_spec(module):
            print(f"{name}: not installed")
            continue
        agreed = sampled = 0
        for seed in range(arguments.count):
            case = make(random.Random(seed))
            with tempfile.TemporaryDirectory() as folder:
                fault = disagreement(case, Path(folder, "circuit.qasm"))
            sampled += case.shots is not None
            agreed += fault is None
            if fault:
                Path(f"{name}-{seed}.qasm").write_text(case.text, encoding="utf-8")
                print(f"{name}-{seed}.qasm: {fault}", flush=True)
        print(f"{name}: {agreed} of {arguments.count} agree; {sampled} by sampling", flush=True)
        failures += arguments.count - agreed
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
