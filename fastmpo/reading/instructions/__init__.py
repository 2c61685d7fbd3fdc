"""Qiskit's instructions, which are also the gates of an OpenQASM file, on their way to events."""
