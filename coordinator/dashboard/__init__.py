"""The live dashboard. `office` runs on the coordinator's loop, and all else in a thread of its own."""
