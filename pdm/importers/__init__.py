"""Networks that are built in NEST or PyNN, read into models."""
