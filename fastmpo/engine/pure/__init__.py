"""Trajectories: the noise is drawn, and a pure state is evolved for each shot."""
