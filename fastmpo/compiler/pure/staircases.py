"""Staircases of gates, which can be applied from the top down in a window of two qubits fewer.

Along the diagonal of a brickwork, two qubits enter, each gate hands one qubit on to the next, and
the two qubits of the last gate are measured. docs/trajectories.md has the picture.
"""

from fastmpo.compiler.pure.steps import Step

_FEWEST_GATES = 5  # shorter ones do not repay the drawing of their outcomes


def with_staircases(steps: list[Step]) -> list[Step]:
    found, place = [], 0
    while place < len(steps):
        gates = _climbed(steps, place)
        end = place + len(gates) + 1
        while len(gates) >= _FEWEST_GATES and end < len(steps) and steps[end].kind == "classical":
            end += 1
        if len(gates) >= _FEWEST_GATES and end < len(steps):
            first, *between, second = steps[place + len(gates) : end + 1]
            top = gates[-1].wires
            if {*first.leaving, *second.leaving} == set(top):
                found += [Step("staircase", top, (), gates[0].entering, gates=gates), *between]
                place = end + 1
                continue
        found.append(steps[place])
        place += 1
    return found


def _climbed(steps: list[Step], start: int) -> tuple[Step, ...]:
    """The gates from `start` on, for as long as each joins one qubit of the last to a new one."""
    gates: list[Step] = []
    met: set[int] = set()
    for step in (steps[place] for place in range(start, len(steps))):
        if step.kind != "gate" or len(step.wires) != 2 or step.condition:
            break
        if len(step.entering) != (0 if gates else 2):
            break
        shared = met.intersection(step.wires)
        if gates and (len(shared) != 1 or shared.isdisjoint(gates[-1].wires)):
            break
        gates.append(step)
        met.update(step.wires)
    return tuple(gates)
