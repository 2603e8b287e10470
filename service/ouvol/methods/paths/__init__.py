"""Simulation of the stock itself: dates in, the stock at those dates out. It knows no contract.

Start reading at method.py. A block of paths (sampling.py) draws its noise (noise.py), steps Y and
sums the stock's moves between dates (stepping.py, on the grid of steps.py), adds jumps (jumps.py),
and shows the result to each payoff (observation.py). multilevel.py decides how many paths and steps
to take, with control variates from controls.py. greeks.py differentiates on the same noise.
"""
