"""The hardware-in-the-loop harness: the world, the bench, the simulator and their tools."""
