"""Simulation of the stock itself: dates in, the stock at those dates out. It knows no contract.

Start reading at method.py. The engine, in the order in which a path passes through it:

    steps.py, directions.py, noise.py    the time grid, and the random numbers on it
    stepping.py, jumps.py, draws.py      the stock's increments between dates
    observation.py                       the stock as one payoff sees it
    sampling.py, prices.py               blocks of paths, and the payoffs on them

pilot.py then chooses importance sampling (importance.py) and control variates (controls.py,
delta_hedge.py, regression.py, control_means.py). multilevel.py adds paths and steps until
error_bound.py is within the tolerance, and sensitivities.py differentiates on the same noise.
"""
