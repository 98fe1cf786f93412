"""What is to be solved, and the shape of a result."""
