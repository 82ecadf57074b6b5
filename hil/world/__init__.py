"""The world: what is really happening to the vehicles, the chargers and the feeder."""
