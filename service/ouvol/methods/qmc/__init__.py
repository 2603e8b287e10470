"""The continuous model by randomized quasi-Monte Carlo. Weak order 2 for a smooth sigma."""
