"""A package whose modules a command offers by name, with dashes for underscores."""

import importlib
import pkgutil
from types import ModuleType

from roadwatt.config import suggest
from roadwatt.errors import InputError


class Catalogue:
    """The modules of one package, as the names that a command offers."""

    def __init__(self, package: ModuleType, noun: str) -> None:
        """No module is imported until it is asked for."""
        self._package, self._noun = package, noun
        self.names = [module.name.replace("_", "-") for module in pkgutil.iter_modules(package.__path__)]

    def require(self, name: str) -> None:
        if name not in self.names:
            raise InputError(name, f"is not a {self._noun}; {suggest(name, self.names)}")

    def load(self, name: str) -> ModuleType:
        self.require(name)
        return importlib.import_module(f"{self._package.__name__}.{name.replace('-', '_')}")
