"""Laws fitted to past claims.

fitting      ``fit_claims`` and its result.
past_claims  Checks a history, and puts it in the money of one year.
tails        The generalised Pareto likelihood, its interval and its test of fit.
"""
