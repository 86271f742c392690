"""A supervisor's questions, about the whole market at once.

===============  =====================================================================================
stress_set       ``stress_test``: a set of named scenarios; ``stress_outcome`` is what one of them does
deficit          ``market_deficit``: the law of the total deficit, from ``deficit_samples``
contagion        ``contagion``: who fails together, whatever the cause
importance       ``systemic_importance``: whose failure harms whom, from the sample of ``effects``
_effects         Its kernel. Which worlds a path is replayed in depends on who failed in it.
===============  =====================================================================================
"""
