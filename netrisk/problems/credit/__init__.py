"""Losses of credit portfolios."""
