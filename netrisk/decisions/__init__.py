"""From a probability to a decision: why, who is hurt, and what to do."""
