"""Put-call parity, and the market that it implies."""
