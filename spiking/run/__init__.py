"""Running a network: its inputs, its partitions, and the order in which they step."""
