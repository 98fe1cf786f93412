"""The figures of Ly & Marsat (2018), and a table of their values beside ours."""
