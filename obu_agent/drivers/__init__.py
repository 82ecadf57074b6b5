"""The ends of the wires that reach the OBU."""
