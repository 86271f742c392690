"""Reading and writing models and users' tables.

model   A model in TOML, JSON, a workbook or CSV files, and the files that it names.
losses  Loss tables and histories of claims.
cells   What both share: from bytes to cells, and from cells to numbers.
"""
