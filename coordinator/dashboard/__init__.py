"""The live dashboard of all zones: its web server, its API and its page."""
