"""Expected losses and recoveries while nobody has failed, found by playing the rulebook.

No module here knows what a treaty does to a loss. With the year's terms off, an occurrence's cost does
not depend on any other, so its expectation is an integral. The year's terms are then put back.

==============  =========================================================================
``responses``   what one occurrence of each source costs each company and treaty
``quadrature``  the means of those costs, and their laws
``annual``      the year's terms, by FFT, for treaties with no such terms upstream
``simulation``  the rest, by seeded importance sampling with those means as controls
``flows``       chooses among the three, and remembers the answers
``_playing``    the compiled loops
==============  =========================================================================
"""
