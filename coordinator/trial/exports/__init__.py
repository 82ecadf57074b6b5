"""The trial's tables in the formats that other tools read."""
