"""Default risk of an insurance network: scenarios, asymptotics and the samplers."""
