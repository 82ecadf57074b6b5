"""The coordinator's global decisions, as pure functions on plain structs."""
