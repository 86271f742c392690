"""What every function hands back, and how it is shown and written.

=========  ==========================================================================
base       ``Result``: text, HTML, ``to_dict``, warnings, seed, named tables and units
estimate   ``Estimate``, a number with its error bar
table      ``Table``, rows of names, numbers and estimates
display    The pieces of a notebook's HTML
words      Amounts, chances and spans of time in a reader's words
atomic     Writing a file so that it is wholly new or untouched
=========  ==========================================================================
"""
