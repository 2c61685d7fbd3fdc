"""What a study will take: the cost of each task, and the plan for this machine."""

from fastmpo.jobs.planning.plan import Plan, PointPlan

__all__ = ["Plan", "PointPlan"]
