"""The report: one offline page on a run, and the same tables as a workbook.

``page`` is the way in. ``inquiry`` runs the further analyses within a budget. ``summary``, ``failures``
and ``market`` each write some sections, out of the ``blocks``, whose numbers ``cells`` words. ``steps``
tells a cascade step by step, and ``diagram`` lays each step out on the network. ``workbook`` writes the
spreadsheet.

Charts are HTML and SVG, not pictures. So they cost next to nothing, the browser's fonts set every name,
and one template escapes all text. The script holds no data: it only shows, hides and reorders.
"""
