"""The coordinator's decisions, without I/O. `zone` puts the parts together."""
