"""A device's journal: its records, its saved state, and the replay log of its core."""
