"""Published networks, ready made."""
