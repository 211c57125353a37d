"""What a run can compute: one file a task."""
