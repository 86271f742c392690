"""Overflow in Jackson networks."""
