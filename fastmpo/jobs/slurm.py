"""Jobs in Slurm's queue hold their class by name, and earlier releases had it here."""

from fastmpo.jobs.executors.slurm_job import SlurmJob as _Job

__all__ = ["_Job"]
