"""What a study is: sweeps, the points and tasks that they expand into, and their circuits."""

from fastmpo.jobs.study.points import Point, Task, tasks_of
from fastmpo.jobs.study.sweeps import Study, name_of, options_of, points_of

__all__ = ["Point", "Study", "Task", "name_of", "options_of", "points_of", "tasks_of"]
