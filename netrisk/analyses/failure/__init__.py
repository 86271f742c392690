"""Questions about the failure of a target: a company, several, or so many of them.

==============  ======================================================================================
default_risk    Its probability and spillover loss; ``opinion`` checks that by another method
attribution     Its causes, which ``_causes`` finds by holding sources down
impact          Who is hurt by it; ``remedies`` is what more capital, or safe reinsurers, would leave
comparison      How it changes from one network to another
curves          Its probability along a range of reserves; ``sensitivity`` along a fitted tail
asymptotics     The limit of large reserves: the covering IP over ``ways``, and its ``leading_term``.
                ``today`` has the covers at finite reserves.
stress          The likeliest scenario that brings it about; ``big_draws`` turns covers into shocks
study           What these share: a goal with its mixture, and the readings of companies' fates
stages          One budget over several runs
conditional     Figures that are given the failure
==============  ======================================================================================
"""
