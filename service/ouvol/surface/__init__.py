"""The model's European prices, volatilities and density, by expiry and strike."""
