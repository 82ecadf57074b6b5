"""The driver's page, for a phone or a screen on the dash."""
