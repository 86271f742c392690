"""What is modelled, validated on construction. The public names are those of ``netrisk``."""
