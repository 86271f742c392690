"""Deterministic mathematics. The public names are those of ``netrisk``."""
