"""The questions that users ask of a network, one a file."""
