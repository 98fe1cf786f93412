"""The finite volumes in v and η."""
