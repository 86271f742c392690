"""A network as the rulebook's arrays. An analysis starts from a ``Layout``.

parts           Checks a network once, and numbers its companies, contracts and sources.
layout          The parts with their arrays, what-ifs and goals.
sources         Each source of loss as count laws, a law of sizes and words.
stated          Shocks as more sources, or as values that replace draws.
return_periods  From a draw to its return period, and back.
arrays          Fills the arrays of the companies and their contracts.
estates         Fills the arrays of what only "estate" has.
catalogue       Fills the arrays of the perils' events.
game            Gives the arrays the buffers that one thread needs.
given           A game whose path is given, and not drawn.
covers          A company's contracts in words, for the analyses, which know no term.
offers          Treaties on offer, to be played at any shares.
placing         The links that companies' totals of premium leave open.
"""
