"""The one rulebook."""
