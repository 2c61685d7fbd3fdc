"""Long runs: studies, checkpoints, run directories and the executors."""
