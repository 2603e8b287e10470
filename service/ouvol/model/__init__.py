"""The market, the volatility process and Black-Scholes. Imports nothing else of ouvol."""
