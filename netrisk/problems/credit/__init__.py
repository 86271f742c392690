"""Losses of credit portfolios.

measures       The tail, value at risk and expected shortfall.
contributions  Each obligor's share of the shortfall.
levels         The search for a threshold near a quantile.
sampler        One sample: factors, then defaults. The pilot that tunes it.
factors        Proposals for the factors.
book           The portfolio as arrays, split into big names and small ones for a threshold.
severities     Laws of loss given default, in bins.
_defaults      The compiled draw of defaults given the factors.
"""
