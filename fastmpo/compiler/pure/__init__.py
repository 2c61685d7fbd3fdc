"""From a circuit to the work of a trajectory, which evolves a pure state."""
