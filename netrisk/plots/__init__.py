"""Plots. matplotlib is imported only when one is drawn.

style, fonts, sheet   What all share: the look, users' characters, and a page measured in points.
story, flow, fates    A cascade's picture, and its two halves.
reserves, clearing    A cascade over time, and a clearing of debts.
network, towers       A market's contracts, and one cedent's programme.
bars, curves          Tables of estimates, and probabilities on log scales.
year, programmes      One company's year, and its choice of reinsurance.
supervision, unknown  Stress tests, importance, the deficit, and unknown links.
fits                  The checks of a fitted tail.
graphs, paths         Queues, cuts and the paths of processes.
"""
