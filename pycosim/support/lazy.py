"""Lets a package name its public objects without importing them until they are used."""

from __future__ import annotations

import importlib
import importlib.util
from collections.abc import Callable, Mapping
from typing import Any


def exports(package: str, modules: Mapping[str, str]) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Returns a package's `__getattr__` and `__dir__`. `modules` gives each module's names, parted by spaces."""
    module_of = {name: module for module, names in modules.items() for name in names.split()}

    def attribute(name: str) -> Any:
        if name in module_of:
            return getattr(importlib.import_module(module_of[name], package), name)
        if name.isidentifier() and not name.startswith("_") and importlib.util.find_spec(f"{package}.{name}"):
            return importlib.import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return attribute, lambda: sorted(module_of)
