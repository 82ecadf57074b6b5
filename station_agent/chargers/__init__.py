"""Drivers that put real chargers behind the one interface in `interface`."""
