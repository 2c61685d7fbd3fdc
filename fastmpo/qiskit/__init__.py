"""Qiskit circuits and Aer noise models. `MPOBackend` and `MPOEstimator` are the public names."""

try:
    from fastmpo.qiskit.backend import MPOBackend
    from fastmpo.qiskit.estimator import MPOEstimator
except ModuleNotFoundError as error:
    if error.name != "qiskit":
        raise
    raise ModuleNotFoundError(
        "fastmpo.qiskit needs the qiskit extra. In fastmpo's folder: pip install '.[qiskit]'",
        name="qiskit",
    ) from None

__all__ = ["MPOBackend", "MPOEstimator"]
