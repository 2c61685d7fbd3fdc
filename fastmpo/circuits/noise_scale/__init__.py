"""Scaled noise: each noise channel N of a circuit becomes Nˢ."""
