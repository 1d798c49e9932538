"""Turn on float64 without importing JAX.

`jaxplan --help` must not wait for JAX. Setting `JAX_ENABLE_X64` would spare the import too, but it
would leak into every child process of the user's program.
"""

import importlib.util
import os
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def enable_float64() -> None:
    """Turn on float64 now if JAX is loaded, or else when it loads. `JAX_ENABLE_X64` overrules."""
    if "JAX_ENABLE_X64" in os.environ:
        return
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        sys.meta_path.insert(0, _AfterJaxLoads())


class _AfterJaxLoads:
    """An import hook that fires once, and removes itself."""

    searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "jax" or self.searching:
            return None
        self.searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self.searching = False
        if spec is None:
            return None
        load = spec.loader.exec_module

        def load_and_enable(module: ModuleType) -> None:
            load(module)
            sys.meta_path.remove(self)
            enable_float64()

        spec.loader.exec_module = load_and_enable
        return spec
