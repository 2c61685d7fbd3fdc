"""Reading a long circuit from OpenQASM 3, beside the same circuit from OpenQASM 2."""

import functools
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.processes import in_fresh_process, peak_memory
from benchmarks.workloads import Row, timed

QUBITS = 50
HEADS = {
    2: f'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{QUBITS}];\n',
    3: f'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[{QUBITS}] q;\n',
}


def gates(count: int) -> str:
    """Half of them with an angle that occurs only once."""
    rng = random.Random(0)
    pairs = (
        f"r{rng.choice('xyz')}({rng.uniform(-3, 3)}) q[{k}];\ncx q[{k}], q[{k + 1}];  // note\n"
        for k in rng.choices(range(QUBITS - 1), k=count // 2)
    )
    return "".join(pairs)


def read(path: Path) -> tuple[float, int]:
    """The seconds and the bytes that it takes, after the imports."""
    from fastmpo.openqasm import load, program  # noqa: F401
    from fastmpo.reading.noise.model import Noise

    before = peak_memory()
    return timed(lambda: load(path, Noise()))[0], peak_memory() - before


def measure(version: int, count: int) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "long.qasm")).write_text(HEADS[version] + gates(count))
        return in_fresh_process(read, path)


def race(count: int) -> Iterator[Row]:
    (old, _), (new, memory) = measure(2, count), measure(3, count)
    yield f"{count:,} gates, OpenQASM 3 over 2", f"{new / old:.1f}×", f"{new:.1f} s and {old:.1f} s"
    seconds, quarter = measure(3, count // 4)
    name = f"OpenQASM 3, {count:,} gates over {count // 4:,}"
    yield f"{name}, time", f"{new / seconds:.1f}×", f"{new:.1f} s and {seconds:.1f} s"
    sizes = f"{memory / 2**20:.0f} MiB and {quarter / 2**20:.0f} MiB"
    yield f"{name}, memory", f"{memory / quarter:.1f}×", sizes


GROUPS = {"gates": functools.partial(race, 100_000)}
