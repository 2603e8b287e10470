"""Compiled building blocks that every kernel may call."""
