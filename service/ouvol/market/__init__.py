"""The stock, the rates and Black-Scholes."""
