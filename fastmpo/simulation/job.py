"""What is asked of one circuit."""

import functools
import hashlib
import itertools
import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fastmpo.circuits.circuit import Circuit, Operation, layers_of
from fastmpo.circuits.fingerprint import Fingerprint, fingerprint
from fastmpo.circuits.measures import AGAINST_NOISELESS, NAMED
from fastmpo.circuits.noiseless import without_noise
from fastmpo.circuits.observables import Observable, parse_observable
from fastmpo.compiler.layouts import Outline, outline
from fastmpo.compiler.program import Layers, plain_layers
from fastmpo.compiler.wires import active_sites
from fastmpo.engine.readout import contraction
from fastmpo.engine.states.forms import State, entangled
from fastmpo.errors import InputError
from fastmpo.settings import Settings
from fastmpo.simulation import registry
from fastmpo.simulation.shots import ShotRequest

if TYPE_CHECKING:
    from fastmpo.simulation.method import Method

EXACT_QUBITS, DEFAULT_CHI = 10, 256
Made = TypeVar("Made")


@dataclass(frozen=True, eq=False)
class Job:
    """`measures` are taken at each layer's end; `expect` and `shots` at the circuit's.

    If `measures` are the texts of `expect`, those observables are taken at each layer's end.
    """

    circuit: Circuit
    settings: Settings
    measures: tuple[str, ...] = ()  # from `parse_measures`
    expect: tuple[Observable, ...] = ()
    initial: State | None = None
    noiseless: Circuit | None = None  # the circuit as it is built at p = 0, where that is known
    wants_state: bool = True  # whether the caller will read the final state
    in_order: bool = True  # whether it will read it with the sites in their order
    shots: ShotRequest | None = None
    # For a file: the circuit that the release of format 1 made of it. Read only to resume.
    first_reading: Callable[[], Circuit] | None = None
    compiled: dict[Any, Any] = field(default_factory=dict, init=False)  # shared by all its runs

    def __post_init__(self) -> None:
        registry.checked_name(self.settings.method)

    @property
    def driver(self) -> "type[Method] | None":
        """What runs a job that is more than one circuit, in place of a method of the registry."""
        return None

    @functools.cached_property
    def depth(self) -> int:
        return len(layers_of(self.circuit))

    @functools.cached_property
    def observables(self) -> tuple[Observable, ...]:
        shape = self.circuit.num_sites, self.circuit.dim
        named = (parse_observable(name, *shape) for name in self.measures if name not in NAMED)
        return self.expect or tuple(named)

    @property
    def depths(self) -> list[int]:
        """The numbers of layers after which the observables are wanted."""
        return list(range(1, self.depth + 1)) if self.measures else [self.depth]

    @property
    def needs_state(self) -> bool:
        """Whether more is asked than expectations."""
        return self.wants_state or bool(self.shots) or any(name in NAMED for name in self.measures)

    @property
    def asks_for_chi(self) -> bool:
        return self.settings.chi not in (None, DEFAULT_CHI)

    @functools.cached_property
    def reference(self) -> tuple[Circuit | None, list[str]]:
        """The noiseless circuit, if a measure compares with it, and any doubt about it."""
        if not any(name in AGAINST_NOISELESS for name in self.measures):
            return None, []
        given = self.noiseless
        bare, doubts = without_noise(given or self.circuit, keep_unitary=given is not None)
        ours, theirs = ((c.num_sites, c.dim, len(layers_of(c))) for c in (self.circuit, bare))
        if ours != theirs:
            raise InputError(
                "fidelity and xeb need the same sites, dimension and layers at p = 0: got "
                f"{theirs}, against {ours} with noise."
            )
        return bare, doubts

    @property
    def copies(self) -> int:
        """The circuits that are evolved: the noiseless one too, if a measure needs it."""
        return 1 + any(name in AGAINST_NOISELESS for name in self.measures)

    @functools.cached_property
    def joined_sites(self) -> int:
        """The number of sites that meet another. It needs no compiling."""
        count, layers = self.circuit.num_sites, layers_of(self.circuit)
        joint = {each.wires for layer in layers for each in layer if len(each.wires) > 1}
        return len({site for wires in joint if max(wires) < count for site in wires})

    def once(self, make: Callable[..., Made], *arguments: Any) -> Made:
        """make(job, *arguments), which all the job's runs share."""
        if (key := (make, *arguments)) not in self.compiled:
            self.compiled[key] = make(self, *arguments)
        return self.compiled[key]

    def outline(self, circuit: Circuit | None = None) -> Outline:
        """Of the job's circuit, or of its noiseless one."""
        return self.once(_outline, circuit or self.circuit)

    def operations(self, depth: int | None = None, skip: int = 0) -> list[Operation]:
        """Of the layers from `skip` up to `depth`, with their conditions turned into channels."""
        return list(itertools.chain.from_iterable(self.once(_plain_layers)[skip:depth]))

    @functools.cached_property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(self.circuit)

    @functools.cached_property
    def identity(self) -> dict[str, Any]:
        """All that determines the result, beyond rounding, in a form that can be stored."""
        terms = json.dumps([list(each.terms.items()) for each in self.expect])
        return {
            "circuit": list(self.fingerprint),
            "noiseless circuit": fingerprint(bare).places if (bare := self.reference[0]) else None,
            "initial state": _signature(self.initial) if self.initial else 0.0,
            "measures": list(self.measures),
            "observables": hashlib.sha256(terms.encode()).hexdigest(),
            "output": [self.wants_state or bool(self.shots), self.in_order],
            **{key: value for key, value in asdict(self.settings).items() if key != "threads"},
        }

    def differences(self, identity: dict[str, Any]) -> list[str]:
        """The names of the parts in which a stored identity is not this job's."""
        own = self.identity
        alike = {key: value == identity[key] for key, value in own.items()}
        alike["circuit"] = self.fingerprint.matches(Fingerprint(*identity["circuit"]))
        alike["initial state"] = abs(own["initial state"] - identity["initial state"]) < 1e-9
        return [key for key, same in alike.items() if not same]

    def extends(self, identity: dict[str, Any]) -> bool:
        """Whether this job is the stored one with more layers, a larger χ or a lower tolerance."""
        left, own = set(self.differences(identity)), self.settings
        if (own.chi or math.inf) >= (identity["chi"] or math.inf) or own.tolerance:
            left.discard("chi")
        if own.tolerance and own.tolerance <= (identity["tolerance"] or math.inf):
            left.discard("tolerance")
        if "circuit" in left and self.begins_with(Fingerprint(*identity["circuit"])):
            left -= {"circuit", "noiseless circuit"}
        return not left

    def begins_with(self, stored: Fingerprint) -> bool:
        """Whether the circuit's first layers, or all of them, have this fingerprint."""
        counts = itertools.accumulate(map(len, layers_of(self.circuit)))
        depths = (depth for depth, count in enumerate(counts, 1) if count == stored.operations)
        return any(fingerprint(self.circuit, depth).matches(stored) for depth in depths)


def default_chi(circuit: Circuit) -> int | None:
    """For the commands and Qiskit's classes, where no χ is given."""
    return (
        None
        if circuit.num_sites <= EXACT_QUBITS or active_sites(circuit) <= EXACT_QUBITS
        else DEFAULT_CHI
    )


def settings_for(circuit: Circuit, **given: Any) -> Settings:
    """With the defaults for a user's own circuit in place of what is None."""
    given = {key: value for key, value in given.items() if value is not None}
    if not given.keys() & {"chi", "tolerance"}:
        given["chi"] = default_chi(circuit)
    given.setdefault("truncation", "weighted")
    return Settings(**given)


def _outline(job: Job, circuit: Circuit) -> Outline:
    return outline(circuit, entangled(job.initial) if job.initial else ())


def _plain_layers(job: Job) -> Layers:
    return plain_layers(job.circuit)


def _signature(state: State) -> float:
    """The logarithm of ρ's pairing with a fixed, irregular, positive product operator."""
    size = state.dim**2
    vectors = np.cos(np.arange(len(state) * size, dtype=float) ** 2).reshape(-1, 1, size) / size
    vectors[:, :, 0] = state.dim**0.5
    values, log_scale = contraction.contract(state, dict(enumerate(vectors)))
    return float(np.log(abs(values[0]) + 1e-300) + log_scale + len(state))
