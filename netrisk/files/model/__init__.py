"""A model's files.

storage               Loads and saves a model in any format. Start here.
schema                The tables of a model, their columns and their help.
rows, tabular         Read those tables.
grids, workbook       Write them.
law_rows, event_rows  Do both for laws, and for small loss tables.
links                 The other files that a model names.
oed                   Treaties from an OED table.
offers, totals        Offers of treaties, and totals of premium, which are kept apart from a model.
"""
