"""The reading checked against itself, near the money."""
