"""The least-squares problem, and its optimiser."""
