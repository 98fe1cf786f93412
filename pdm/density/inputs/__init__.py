"""What a cell receives."""
