"""The station's decisions, without I/O. `station` puts the parts together."""
