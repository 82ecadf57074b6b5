"""The grid behind the stations: a feeder's model, its AC power flow, and the stations that share it."""

import lazy_loader

# The exports are in __init__.pyi and load on first use, so that
# reading a feeder does not load the coordinator's config.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
