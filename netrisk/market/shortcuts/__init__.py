"""What can be known of a market without sampling it.

bounds, _bounds  The companies that no path can fail.
reach            Which sources can add to which companies' losses, and with what tails.
cut              The least market in which some companies fare as they do in the whole one.
expected         Expected losses and recoveries.
background       The ordinary losses behind a scenario.

Each lists in ``TERMS`` the terms that it supports, and steps aside for a model with any other. A property
test holds each to the rulebook.
"""
