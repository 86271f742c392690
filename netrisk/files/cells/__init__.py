"""From a user's file to the values in its cells, for every reader.

text     Bytes as text, whatever saved them.
sheets   Grids of cells from CSV files, workbooks and DataFrames.
numbers  Numbers as people type them.
values   A cell as a name, a number, or a short list of those.
"""
