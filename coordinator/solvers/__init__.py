"""The coordinator's global decisions, as pure functions on plain structs."""

import lazy_loader

# The exports are in __init__.pyi and load on first use, so that
# one solver does not load the libraries of all.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
