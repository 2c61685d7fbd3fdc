"""Continuous time: circuits of ever finer steps, run by the methods and extrapolated to no step."""
