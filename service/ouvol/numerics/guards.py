"""Numbers beyond any that finance gives, whose squares and products are still finite."""

TINY = 1e-100
"""Stands in for zero in a denominator or a logarithm."""
HUGE = 1e100
"""A result above this has overflowed for all purposes."""
