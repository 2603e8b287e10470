"""Randomized quasi-Monte Carlo simulation of the continuous model.

method, refinement                 add paths or steps until the error bound meets the tolerance
sobol, components, timeline        the points, what they drive, and the time steps
kernel                             exact paths of Y, and their integrals on three nested grids
plain, sampling, regression        the conditional price, with control variates
hedged, hedged_kernel, hedge       the same, hedged along the path, with importance sampling
variance_forecast                  the expected future variance, which that hedge needs
"""
