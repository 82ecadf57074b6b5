"""Sets up a trial: its folder on the server, and a bundle for each device."""
