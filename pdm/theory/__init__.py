"""The frozen-η formula and other closed forms."""
