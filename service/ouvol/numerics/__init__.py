"""Compiled building blocks that know no finance."""
