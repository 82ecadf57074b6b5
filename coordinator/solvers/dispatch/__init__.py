"""Which vehicles charge in this period, where, and how much. Start at `problem` and `solve`."""
