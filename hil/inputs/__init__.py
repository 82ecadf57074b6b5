"""Reads the recordings and traces that scenarios play."""
