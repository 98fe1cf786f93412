"""Reading and writing models, tables and results."""
