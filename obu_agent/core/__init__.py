"""The OBU's decisions, without I/O. `vehicle` puts the parts together."""
