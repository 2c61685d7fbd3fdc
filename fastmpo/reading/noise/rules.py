"""Noise from `--p`, `--p1` and fastmpo's own TOML file. docs/circuits.md describes the file."""

import functools
import re
from collections.abc import Collection, Iterator
from typing import Any

from fastmpo import checks, limits
from fastmpo.circuits import channels
from fastmpo.circuits.circuit import Operation
from fastmpo.errors import InputError
from fastmpo.reading.noise.model import NOT_GATES, Noise, Relaxation, Rule, flips, time_with_unit
from fastmpo.reading.operations import from_kraus
from fastmpo.storage.text import known_keys, listed, place

_RELAXATION_KEYS = ("t1", "t2", "excited_population")
_PARAMETERS: dict[str, tuple[str, ...]] = {
    "depolarizing": ("p",),
    **dict.fromkeys(channels.ONE_QUBIT, ("p",)),
    "pauli": ("probabilities",),
    "thermal-relaxation": (*_RELAXATION_KEYS, "time"),
}


def add_depolarizing(noise: Noise, *, p: float | None, p1: float | None) -> None:
    for flag, gates, rate in (("p", "2q", p), ("p1", "1q", p1)):
        if rate is not None:
            noise.rules.append(_rule({gates}, None, checks.probability(flag, rate)))
            noise.by_width = True


def from_table(table: dict[str, Any]) -> Noise:
    top = known_keys(table, ("channel", "readout", "idle", "dt"))
    noise = Noise(expects_coverage=True)
    if "dt" in top:
        noise.dt = time_with_unit("dt", top.pop("dt"))
    if not any(top.values()):
        raise InputError("there is no [[channel]], [[readout]] or [[idle]] entry.")
    readers = {"channel": _add_channel, "readout": _add_readout, "idle": _add_idle}
    for section, entries in top.items():
        for number, entry in enumerate(listed(entries), 1):
            with place(f"{section} {number}"):
                readers[section](noise, entry)
    return noise


def _add_channel(noise: Noise, entry: Any) -> None:
    everything = dict.fromkeys(key for keys in _PARAMETERS.values() for key in keys)
    keys = known_keys(entry, ("gates", "qubits", "kind", *everything))
    kind = checks.choice("kind", _required(keys, "kind"), _PARAMETERS)
    with place(f"kind {kind!r}"):
        known_keys(keys, ("gates", "qubits", "kind", *_PARAMETERS[kind]))
    names = listed(_required(keys, "gates"))
    if not names or not all(isinstance(n, str) and re.fullmatch(r" *\w+ *", n) for n in names):
        raise InputError(f'gates must be names such as "cx", or "1q" or "2q"; got {names!r}.')
    gates = {str(name).strip().lower() for name in names}
    channel: float | Operation
    if kind == "thermal-relaxation":
        seconds = time_with_unit("time", _required(keys, "time"))
        channel = _relaxation(noise, keys).channel(seconds)
    elif kind == "pauli":
        kraus = channels.pauli(_required(keys, "probabilities"))
        checks.integer("the length of a Pauli string", len(kraus[0]).bit_length() - 1, 1, 3)
        channel = from_kraus(kraus)
    else:
        channel = checks.probability("p", _required(keys, "p"))
        if kind in channels.ONE_QUBIT:
            channel = from_kraus(channels.ONE_QUBIT[kind](channel))
    noise.named |= gates - {"1q", "2q"}
    noise.spelled = noise.named
    noise.by_width |= not gates <= noise.named
    noise.rules.append(_rule(gates, _qubits(keys), channel))


def _rule(gates: Collection[str], chosen: Collection[int] | None, channel: Any) -> Rule:
    """`channel` is an operation, or a rate of depolarising noise as wide as the gate."""

    def rule(name: str, qubits: tuple[int, ...]) -> list[Operation]:
        if name.lower() not in gates and (
            name.partition("_")[0] in NOT_GATES or f"{len(qubits)}q" not in gates
        ):
            return []
        error = _depolarizing(channel, len(qubits)) if isinstance(channel, float) else channel
        among = [qubit for qubit in qubits if chosen is None or qubit in chosen]
        if len(error.wires) == 1:
            return [error._replace(wires=(qubit,)) for qubit in among]
        if len(error.wires) != len(qubits):
            raise InputError(
                f"a Pauli string's length does not fit {name} on {len(qubits)} qubits."
            )
        return [error._replace(wires=qubits)] if len(among) == len(qubits) else []

    return rule


@functools.lru_cache(maxsize=1024)
def _depolarizing(p: float, count: int) -> Operation:
    return from_kraus(channels.depolarizing(p, count))


def _add_readout(noise: Noise, entry: Any) -> None:
    keys = known_keys(entry, ("qubits", "zero_to_one", "one_to_zero"))
    rates = (checks.probability(key, keys.get(key, 0)) for key in ("zero_to_one", "one_to_zero"))
    noise.readout |= dict.fromkeys(_new_qubits(keys, noise.readout), flips(*rates))


def _add_idle(noise: Noise, entry: Any) -> None:
    keys = known_keys(entry, ("qubits", *_RELAXATION_KEYS))
    noise.idle |= dict.fromkeys(_new_qubits(keys, noise.idle), _relaxation(noise, keys))


def _relaxation(noise: Noise, keys: dict[str, Any]) -> Relaxation:
    t1 = time_with_unit("t1", _required(keys, "t1"))
    t2 = time_with_unit("t2", keys["t2"]) if "t2" in keys else 2 * t1
    where = f"qubits {keys['qubits']}" if "qubits" in keys else "every qubit"
    return noise.relaxation(where, t1, t2, keys.get("excited_population", 0.0))


def _qubits(keys: dict[str, Any]) -> frozenset[int] | None:
    if "qubits" not in keys:
        return None
    if not (qubits := checks.indices("qubit", listed(keys["qubits"]), limits.SITES)):
        raise InputError("qubits is empty. Leave it out to mean every qubit.")
    return frozenset(qubits)


def _new_qubits(keys: dict[str, Any], taken: Collection[int | None]) -> Iterator[int | None]:
    for qubit in _qubits(keys) or [None]:
        if qubit in taken:
            which = "all qubits" if qubit is None else f"qubit {qubit}"
            raise InputError(f"an earlier entry is for {which} too.")
        yield qubit


def _required(keys: dict[str, Any], key: str) -> Any:
    if key not in keys:
        raise InputError(f"{key} must be given.")
    return keys[key]
