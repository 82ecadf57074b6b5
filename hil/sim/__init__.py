"""The agents' real cores in one process, in virtual time."""

from hil.sim.run import simulate

__all__ = ["simulate"]
