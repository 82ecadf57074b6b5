"""The vehicle-to-vehicle market. `trade` runs a whole period, and `settlement` pays for it."""
