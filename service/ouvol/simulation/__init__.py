"""Independent paths of the stock, of Y and of volatility, for a payoff of the user's own."""
