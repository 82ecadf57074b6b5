"""Scenarios: the file a test engineer writes, and the stage that a seed makes of it."""
