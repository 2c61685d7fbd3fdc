"""Noise models for users' circuits, and the files that describe them."""
