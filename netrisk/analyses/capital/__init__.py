"""How much money a company or a market needs.

==============  ========================================================================
reserve         ``required_reserve``; ``falls`` samples the quantile that it is
capital         ``allocate_capital``
capital_search  Its search, by linear programmes on noisy estimates
limits          One of its limits, measured on the same paths under several reserves
rescue          ``rescue``, for one cascade
==============  ========================================================================
"""
