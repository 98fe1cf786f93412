"""Compilation, threads, imports and progress: machinery that knows no science."""
