"""The vehicle-to-vehicle market. `trade` runs a whole period."""
