"""Importing a package's larger parts on first use. Most `aiohg` commands take less than that."""

import sys
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module


def exports(package: str, by_module: Mapping[str, Sequence[str]]) -> Callable[[str], object]:
    """A module-level `__getattr__`."""
    homes = {name: module for module, names in by_module.items() for name in names}

    def get(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(import_module(homes[name], package), name)
        setattr(sys.modules[package], name, value)
        return value

    return get
