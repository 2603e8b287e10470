"""The process that drives volatility, and sigma."""
