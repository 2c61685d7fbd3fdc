"""fastmpo as a Qiskit backend, estimator and sampler."""

try:
    from fastmpo.qiskit.backend import MPOBackend
    from fastmpo.qiskit.estimator import MPOEstimator
    from fastmpo.qiskit.sampler import MPOSampler
except ModuleNotFoundError as error:
    if error.name not in ("qiskit", "qiskit_aer"):
        raise
    raise ModuleNotFoundError(
        "fastmpo.qiskit needs the qiskit extra. In fastmpo's folder: pip install '.[qiskit]'",
        name="qiskit",
    ) from None

__all__ = ["MPOBackend", "MPOEstimator", "MPOSampler"]
