"""Reading and writing models and users' tables.

- ``files`` loads and saves a model in any format, and ``links`` handles the other files that it names.
- ``text``, ``sheets`` and ``numbers`` turn bytes into cells, and cells into numbers, for all readers.
- A model in tables: ``schema`` lists them. ``cells``, ``rows`` and ``tabular`` read them, ``grids`` and
  ``workbook`` write them, and ``law_rows`` and ``event_rows`` do both for laws and small loss tables.
- ``oed`` reads treaties, ``history`` past claims, and the ``loss_`` modules loss tables.
"""
