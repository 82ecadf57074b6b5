"""Runs an agent as a process: one asyncio loop, which is its core's only caller."""
