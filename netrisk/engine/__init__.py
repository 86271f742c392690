"""The one sampling engine: streams, batches, stopping, executors and error bars.

An estimator supplies a ``Sampler`` that fills a batch. The engine owns everything else.
"""
