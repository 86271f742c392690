"""The questions that users ask of a network, in rooms.

simulate     The sample itself, for any other question.
failure      How likely a target is to fail, why, and who is hurt.
capital      The reserves that meet a limit, and the cheapest rescue.
company      One company's year, its capital and its reinsurance.
supervision  The whole market: stress tests, contagion, importance and the deficit.
links        Markets whose links are unknown, and the clearing of any debts.
history      Laws fitted to past claims.
scenarios    What the other rooms share about scenarios.
"""
