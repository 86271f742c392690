"""The one rulebook: a network as arrays, and the compiled rules that play a path on it.

scenarios  Plays one path with PuLP settling it, and writes down what happened.
shortcuts  What can be known without sampling: bounds, expected values, and what can affect whom.
build      Turns a network and its shocks into the rulebook's arrays.
rules      The compiled rules themselves.

Imports run down this list.
"""
