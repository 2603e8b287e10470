"""What crosses the boundary: frozen values, limits, errors, and the reading of JSON."""
