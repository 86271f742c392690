"""Tails of sums of independent terms."""
