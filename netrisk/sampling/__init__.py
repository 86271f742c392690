"""Importance sampling over a network's random inputs. It plays the rulebook, and knows no contract term.

docs/method.md explains the method. Start at ``pilot.tune``, which gives a ``mixture.Mixture``.

=================  ======================================================================================
What it is told    ``space`` (counts and tails), ``hints`` (which sources matter), ``ranking`` (of events)
Finding routes     ``search``, with its ``moves``; ``routes`` has the rulebook tighten them; ``members``
                   and ``swarms`` cover those that are too many to list
Fitting            ``components`` makes a first guess; each round draws a ``population``; ``fitting``,
                   ``shapes``, ``tilts``, ``bursts`` and ``shares`` learn from it
Sampling           ``packing`` fills the arrays of ``_proposal``; ``_drawing`` draws a path, ``_density``
                   weighs it and ``_hits`` fills a batch; ``samplers`` hands the batches to the engine
Checks             ``audit`` (by PuLP), ``splitting`` (the second opinion), ``sdis`` (the thesis's sampler)
=================  ======================================================================================
"""
