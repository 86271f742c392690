"""Loss tables, and histories of claims. A table is read in the order of this list.

reader        ``read_loss_table``.
sources       Blocks of rows from a file or a DataFrame.
layouts       Which column holds what.
cells, dates  Checked numbers, names and dates, a column at a time.
rows          The rows of all the files, as arrays.
frequencies   How often the events occur.
events        The rows joined into events.
writer        ``write_loss_table``.
history       Past claims and inflation indices.
"""
