"""What to simulate: circuits, channels, and their compilation to steps on a chain."""
