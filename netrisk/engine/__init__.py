"""The one sampling engine. An estimator supplies a ``Sampler`` that fills a batch; the engine owns the rest.

=====================  ====================================================================
options, budget        The options that every estimator takes, and what a job has spent
run                    The one loop: batches in a fixed order, until a stopping rule holds
executors, progress    Where the batches run, and the bar that shows them
checkpoint             A run's state in a file
tally                  Running moments, and the estimates that follow from them
weighting, weighted    A kept sample's probabilities; the law of a quantity under them
opinion                Whether two independent estimates agree
cross_entropy          Helpers for fitting a proposal to weighted hits
_random, _counts       Keyed streams and count laws, for compiled code
=====================  ====================================================================
"""
