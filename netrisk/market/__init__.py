"""The one rulebook: a network as arrays, and the compiled rules that play a path on it.

A path goes through three steps, each of which reads and writes one ``Game``:

=============  ==========================================================================
``_draws``     draws each source's hazards, and turns them into values
``_losses``    turns the values into occurrences: claims by band, and events by company
``_period``    plays them, with ``_treaties`` and ``_spirals``, and ends in ``_failure``
=============  ==========================================================================

``_records`` names every array that they use. ``layout`` numbers a network's companies and
``sources``, ``arrays`` and ``catalogue`` fill the arrays, and ``game`` puts them together.
``scenario`` states shocks, ``playback`` plays a path with PuLP settling it, and ``cascade`` is the
record. ``reach`` and ``bounds`` say what can happen to a company at all.
"""
