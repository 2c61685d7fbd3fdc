"""Where a job saves, and how it finds what an earlier release saved."""
