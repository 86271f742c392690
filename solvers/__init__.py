"""Deterministic mathematics. The public names are those of ``netrisk``.

PuLP              ``programme`` is the one module that talks to it.
Debts             ``settlement`` is a period's programme, and ``_shortfalls`` its compiled twin, with
                  ``_elimination``. ``clearing`` is Eisenberg and Noe's. ``estates`` and ``_estates`` are
                  the same pair for a year under "estate".
Decisions         ``capital``, ``shortfall``, ``harm`` and ``margins``.
Likeliest causes  ``covering``, ``knapsack``, ``cuts`` and ``rates``.
Sums              ``fourier``, with ``fourier_plan``, ``fourier_lattice`` and ``compound``.
Exact chances     ``ruin`` and ``overflow``.
"""
