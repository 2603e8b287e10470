"""The paper's method: Euler steps for Y, then Black-Scholes on each path. Strong order 1."""
