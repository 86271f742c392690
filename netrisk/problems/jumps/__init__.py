"""Events on paths: by a few big jumps (Chen, Blanchet, Rhee and Zwart), by many small ones, or by both.

walks, surplus, fluid  The built-in questions.
general                A user's own event, and the run that all the questions share.
events, _events        What counts as a hit.
passage, _passage      "auto" for a path that must pass a level: it is steered only until it does.
starts, tilting        The first proposals for that: exponential tilts and big jumps.
tuned                  "auto" for any other event: intensities by size and slice of time.
published              The paper's estimator.
sampler, _paths        What those two share: whole paths drawn from binned laws.
ladders                Ruin with no horizon, sampled from one record low to the next.
"""
