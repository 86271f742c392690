"""Four rare events on paths, each with paths drawn given the event."""

import netrisk as nr

options = {"rel_error": 0.05, "rng": 1}

ruin = nr.ruin_probability(nr.Pareto(2, loc=-2), steps=200, level=400, cap=120, premium=0.05, **options)
print("ruin, with no claim above 120 ", ruin)
ruin.plot().savefig("ruin.png")

insurer = {"claims": nr.Lognormal(0, 1), "rate": 100, "reserve": 150, "premium": 190}
year = nr.surplus_ruin_probability(**insurer, horizon=1, **options)
print("ruin at any time within a year", year)
print("ruin ever                     ", nr.surplus_ruin_probability(**insurer))
year.plot().savefig("surplus.png")

option = nr.barrier_probability(
    nr.TwoSidedPareto(2, 1.5, loc=-1 / 3), 250, barrier=-500, strike=375, **options
)
print("a down-and-in option pays     ", option)
option.plot().savefig("barrier.png")

pipes = nr.FluidNetwork(
    arrival=[1, 1, 1],
    jobs=[nr.Pareto(1.5, 0.8 / 3), nr.Pareto(1.5, 0.8 / 3), nr.Pareto(2.2, 1.2 / 2.2)],
    service=[1, 1, 2.5],
    routing=[[0, 0.1, 0.8], [0.1, 0, 0.8], [0, 0, 0]],
)
overflow = nr.fluid_overflow_probability(pipes, horizon=400, level=20, stations=[2], **options)
print("station 2 overflows           ", overflow)
print(nr.fluid_culprits(pipes, horizon=400, level=20, stations=[2]))
overflow.plot().savefig("fluid.png")
