"""OpenQASM files, Qiskit circuits and Aer noise models. `MPOBackend` is the public name."""

try:
    from fastmpo.qiskit.backend import MPOBackend
except ModuleNotFoundError as error:
    if error.name != "qiskit":
        raise
    raise ModuleNotFoundError(
        "fastmpo.qiskit needs the qiskit extra. In fastmpo's folder: pip install '.[qiskit]'",
        name="qiskit",
    ) from None

__all__ = ["MPOBackend"]
