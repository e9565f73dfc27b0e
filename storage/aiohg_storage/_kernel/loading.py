"""Finding the compiled module, if it was built and is wanted."""

import os
from importlib import import_module
from types import ModuleType


def _load() -> ModuleType | None:
    if os.environ.get("AIOHG_KERNEL") == "python":
        return None
    try:
        return import_module(".compiled", __package__)
    except ImportError:
        return None


MODULE = _load()
IS_COMPILED = MODULE is not None
KERNEL = "compiled" if IS_COMPILED else "Python"
