"""From a Qiskit circuit to a fastmpo circuit, and to what its classical bits will read."""

import itertools
from collections.abc import Collection, Mapping
from typing import Any

from qiskit import QuantumCircuit

from fastmpo import checks, limits
from fastmpo.errors import InputError
from fastmpo.reading.assemble import Translation, assemble
from fastmpo.reading.instructions.unroll import Unroller
from fastmpo.reading.noise.model import Noise
from fastmpo.reading.recorder import Recorder


def translate(
    source: QuantumCircuit,
    noise: Noise,
    *,
    keep_bits: bool = False,
    layers: bool = False,
    inputs: Mapping[str, Any] | None = None,
) -> Translation:
    """`inputs` binds parameters by name. With `layers`, a barrier on all qubits ends a layer.

    A circuit that measures nothing has every qubit measured, unless it has bits and `keep_bits`
    leaves those at 0, as Aer does. The noise of final measurements goes into the readouts.
    """
    checks.integer("the number of qubits", source.num_qubits, 1, limits.SITES)
    inputs = inputs or {}
    names = [each.name for each in (*source.parameters, *source.iter_input_vars())]
    require_declared(inputs, names)
    if missing := [name for name in names if name not in inputs]:
        raise InputError(f"the circuit has parameters without values: {', '.join(missing[:5])}.")
    if source.parameters:
        values = [checks.finite(each.name, inputs[each.name]) for each in source.parameters]
        source = source.assign_parameters(values)
    return unrolled(source, Unroller(Recorder(noise)), inputs, layers, keep_bits)


def unrolled(
    source: QuantumCircuit,
    unroller: Unroller,
    inputs: Mapping[str, Any],
    layers: bool,
    keep_bits: bool,
) -> Translation:
    unroller.circuit(source, inputs)
    reports = _measures(source) or (keep_bits and source.num_clbits)
    registers = _register_sizes(source) if reports else []
    return assemble(
        unroller.recorder, source.num_qubits, registers, source.num_qubits if layers else None
    )


def require_declared(inputs: Mapping[str, Any], names: Collection[str]) -> None:
    if unknown := sorted(map(repr, inputs.keys() - set(names))):
        there = f"Its inputs are {', '.join(list(names)[:20])}." if names else "It has none."
        raise InputError(f"the circuit has no input called {' or '.join(unknown)}. {there}")


def _measures(circuit: QuantumCircuit) -> bool:
    if not circuit.num_clbits:
        return False
    return any(
        any(map(_measures, each.operation.blocks)) if each.is_control_flow() else each.clbits
        for each in circuit.data
    )


def _register_sizes(circuit: QuantumCircuit) -> list[int]:
    """Neighbouring bits that belong to no register print as one."""
    owners = ([each[0] for each in circuit.find_bit(bit).registers[:1]] for bit in circuit.clbits)
    return [len(list(run)) for _, run in itertools.groupby(owners)]
