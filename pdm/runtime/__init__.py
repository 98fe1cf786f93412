"""Compilation, threads and progress: machinery that knows no science."""
