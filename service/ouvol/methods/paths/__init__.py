"""Simulation of the stock itself: dates in, the stock at those dates out. It knows no contract.

Start reading at method.py. The engine, in the order in which a path passes through it:

    steps.py, directions.py, noise.py    the time grid, and the random numbers on it
    stepping.py, jumps.py, draws.py      the stock's increments between dates
    observation.py                       the stock as one payoff sees it
    sampling.py, prices.py               blocks of paths, and the payoffs on them

pilot.py chooses among the ways to cut the variance:

    importance.py                                  importance sampling
    branches.py                                    splitting
    controls.py, regression.py, control_means.py   control variates
    hedge.py, hedge_tables.py, hedge_fit.py        one more of those, for knock-outs

multilevel.py then adds paths and steps until error_bound.py is within the tolerance, and
sensitivities.py differentiates on the same noise.
"""
