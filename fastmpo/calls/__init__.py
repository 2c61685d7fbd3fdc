"""The public calls: they take the user's own objects, make a job, and wrap what it found."""
