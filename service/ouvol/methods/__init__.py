"""Pricing methods: a model and options in, estimates out."""
