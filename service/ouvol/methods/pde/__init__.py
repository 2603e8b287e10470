"""Finite differences in log S, on the spectral elements in y."""
