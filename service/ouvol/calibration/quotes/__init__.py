"""The quotes: their table, their implied volatilities, screening, and their weights in a fit."""
