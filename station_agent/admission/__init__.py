"""Which requests get a slot at this station."""
