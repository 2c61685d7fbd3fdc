"""The executors, which work through the tasks of a study: local processes, or Slurm."""
