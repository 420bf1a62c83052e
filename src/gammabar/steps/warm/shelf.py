"""Libraries that are loaded, but out of sight until a job imports them.

A record names the packages in `sys.modules`. Were preloaded ones left there, it would name
packages that the job never used.
"""

import sys
from collections.abc import Collection
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class Shelf(MetaPathFinder, Loader):
    """Put it first in `sys.meta_path`. It hides only the `packages` named."""

    def __init__(self, packages: Collection[str]) -> None:
        self._packages = packages
        self._hidden: dict[str, dict[str, ModuleType]] = {}
        self._needs: dict[str, set[str]] = {}

    def load(self, module: str) -> None:
        package = module.partition(".")[0]
        try:
            import_module(module)
        finally:
            seen = {name for name in self._packages if name in sys.modules}
            self._needs.setdefault(package, seen)
            for name in list(sys.modules):
                if (top := name.partition(".")[0]) in seen:
                    self._hidden.setdefault(top, {})[name] = sys.modules.pop(name)

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._hidden else None

    def exec_module(self, module: ModuleType) -> None:
        """Replace the empty module by the real one, and bring along what that imported."""
        for package in self._needs.get(module.__name__, {module.__name__}):
            sys.modules.update(self._hidden.pop(package, {}))
