"""Many solves, resumable, on workers."""
