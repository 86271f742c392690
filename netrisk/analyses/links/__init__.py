"""Questions about who owes whom.

unknown   ``UnknownLinks``: the networks that have given totals of premium.
spread    How much an answer differs between them.
worst     The one in which a stress does the most harm.
clearing  ``clear``, for any network of debts.
"""
