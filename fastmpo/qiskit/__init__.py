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


def __getattr__(name: str) -> type:
    """`MPOEstimatorGradient` needs qiskit-algorithms, which nothing else does."""
    if name != "MPOEstimatorGradient":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from fastmpo.qiskit.gradient import MPOEstimatorGradient
    except ModuleNotFoundError as error:
        if error.name != "qiskit_algorithms":
            raise
        raise ModuleNotFoundError(
            f"{name} needs: pip install qiskit-algorithms", name=error.name
        ) from None
    return MPOEstimatorGradient
