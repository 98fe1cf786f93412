"""What a cell hears in each time step."""
