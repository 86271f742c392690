"""The other rare-event problems, on the same engine. None of them knows of networks.

sums    Tails, quantiles and shortfalls of sums and compound sums.
credit  Losses of a credit portfolio.
jumps   Random walks, compound Poisson paths and fluid networks.
paths   Shortest paths through a graph with random lengths.
queues  Overflow in Jackson networks.
mixing  What credit, jumps and queues share: whether to tune, a mixture's shares, second opinions.
"""
