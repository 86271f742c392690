"""The tail of the shortest path through a graph with random lengths."""
