"""Importance sampling over a network's random inputs. It plays the rulebook, and knows no contract term.

docs/method.md explains the method. Start at ``pilot.tune``, which gives a ``mixture.Mixture``.

=================  ======================================================================================
What it is told    ``space`` (counts and tails), ``hints`` (which sources matter), ``ranking`` (of events)
Measuring          ``harms`` plays one more draw of any size; ``survey`` does that for every source
Finding routes     ``covers`` runs the steps: ``knapsack`` (the covering IP), ``routes`` (the rulebook
                   tightens each), and ``search`` with its ``moves`` (for harms that do not add up)
Walks              ``walks`` makes their tables; ``members`` has each member's own, ``products`` puts those
                   together for a context, and ``deficits`` suits them to the spillover; ``leads`` walks
                   over shared sources; ``aims`` tries them all out, by ``_trials``
Fitting            ``components`` makes a first guess; each round draws a ``population`` of ``_paths``;
                   ``fitting``, ``shapes``, ``tilts``, ``bursts`` and ``shares`` learn from it
Sampling           ``packing`` fills the arrays of ``_proposal``; ``_drawing`` draws a path, ``_density``
                   weighs it and ``_hits`` fills a batch; ``samplers`` hands the batches to the engine
Checks             ``bounds`` (below the answer), ``audit`` (by PuLP), ``splitting`` (a second opinion)
Beside it          ``sdis`` is the thesis's sampler; ``jobs`` spreads a pilot's work over the workers
=================  ======================================================================================
"""
