"""What the readers of Qiskit circuits and of OpenQASM files share.

    translate.py (a Qiskit circuit) ─┐
                                     ├─> instructions/ ─> recorder.py ─> assemble.py ─> Translation
    openqasm/ (a file) ──────────────┘

A reader walks its program. `instructions/` expands each gate to matrices, and `classical/` turns
each condition and assignment into changes of bits. The recorder asks `noise/` what goes with each
operation, and keeps one flat list of `events.py`. Assembling makes a `Circuit` of that list, and
holds back the final measurements as readouts.
"""
