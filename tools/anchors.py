"""Run a study of the brickwork exactly, with entropies only where their peak can lie.

From 12 qubits on, the entropies of a dense run cost several times its gates. This takes them in
the last layers only, at the central cut, and only just after a gate has crossed it. Each finished
circuit is added to a table, and the same command goes on from there:

    python -m tools.anchors docs/results/anchors.toml docs/results/anchors.csv
"""

import argparse
import csv
from collections.abc import Iterator
from pathlib import Path

import fastmpo
from fastmpo.engine.dense.evolve import DenseEvolution
from fastmpo.engine.readout import dense_entropy
from fastmpo.engine.states.array import Dense
from fastmpo.jobs.study import Task, points_of
from fastmpo.simulation.job import Job
from fastmpo.simulation.methods.dense import DenseForward

COLUMNS = ("qubits", "p", "realization", "depth", "cut", "entropy", "accuracy")
LAYERS = 5  # a gate crosses the centre in three of them
FLAT = 0.7  # from this n·p on, the cuts beside the centre come close to it, and are taken too
TOLERANCE = 0.02  # the standard error of one estimate, in bits


def cuts_at(qubits: int, p: float, depth: int) -> list[int]:
    """Odd layers cross the odd cuts."""
    centre = qubits // 2
    near = (centre - 1, centre, centre + 1) if qubits * p >= FLAT else (centre,)
    return [cut for cut in near if cut % 2 == depth % 2]


def entropies(task: Task, layers: int) -> Iterator[tuple[int, int, float, float]]:
    """Depth, cut, entropy and accuracy. Every circuit draws other signs, so their errors cancel."""
    point = task.point
    circuit = fastmpo.brickwork(
        point.qubits,
        point.depth,
        point.p,
        seed=point.seed,
        realization=task.realization,
        noise=str(point.noise),
    )
    run: DenseEvolution = DenseForward.begin(Job(circuit, point.settings), point.settings, circuit)
    for depth in range(max(point.depth - layers, 0) + 1, point.depth + 1):
        run.run(lambda depth=depth: len(run.records.traces) == depth)  # type: ignore[misc]
        state = run.core
        if not isinstance(state, Dense):
            state = Dense.from_chain(state, 0, float)
        for cut in cuts_at(point.qubits, point.p, depth):
            seed = task.realization * 2**20 + depth
            yield depth, cut, *dense_entropy.estimate(state, cut, seed, TOLERANCE)[:2]


def complete(study: Path, table: Path, layers: int = LAYERS) -> None:
    """All points get a realization before any gets the next."""
    if not table.exists():
        table.write_text(",".join(COLUMNS) + "\n", encoding="utf-8")
    rows = csv.DictReader(table.read_text(encoding="utf-8").splitlines())
    done = {(int(r["qubits"]), float(r["p"]), int(r["realization"]), int(r["depth"])) for r in rows}
    tasks = [task for point in points_of(fastmpo.Study.load(study)) for task in point.tasks()]
    for task in sorted(tasks, key=lambda task: task.realization):
        name = task.point.qubits, task.point.p, task.realization
        if (*name, task.point.depth) in done:
            continue
        lines = [
            ",".join(map(str, (*name, depth, cut))) + f",{value:.3f},{accuracy:.3f}\n"
            for depth, cut, value, accuracy in entropies(task, layers)
            if (*name, depth) not in done
        ]
        with table.open("a", encoding="utf-8") as file:
            file.write("".join(lines))
        print(task, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path, help="its depths must end on a gate at the centre")
    parser.add_argument("table", type=Path, help="a CSV file to create or add to")
    parser.add_argument("--layers", type=int, default=LAYERS, help="how many of the last count")
    arguments = parser.parse_args()
    complete(arguments.study, arguments.table, arguments.layers)
