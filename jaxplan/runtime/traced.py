"""Traced programs, kept on disk between commands as `jax.export` makes them.

An entry's key holds all that tracing can see: our source, every installed library's version, the
platform, JAX's settings, and the arguments' structure, shapes and static values. Whatever cannot be
keyed, exported or loaded is simply traced as usual.
"""

import dataclasses
import hashlib
import io
import os
import pickle
import sys
import threading
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import equinox as eqx
import jax

from jaxplan import programs
from jaxplan.results.digests import build
from jaxplan.runtime.compile_cache import Store, cache_folder

MOST_BYTES = 2**28
_SEAL_BYTES = hashlib.sha256().digest_size


class Outline(NamedTuple):
    """A tree's leaves, with `...` in place of each array, and its structure."""

    leaves: tuple
    structure: Any

    @property
    def tree(self) -> Any:
        return self.structure.unflatten(self.leaves)


class Program(NamedTuple):
    """A function from arrays to arrays, and its result with `...` in place of each of them."""

    exported: jax.export.Exported
    outline: Any


class Shelf:
    """Calls functions through the programs in a folder, and adds those that it lacks."""

    def __init__(self, folder: Path) -> None:
        self._store = Store(folder, MOST_BYTES, check=zlib.decompress)
        self._surroundings = build(), sys.version, _installed(), os.environ.get("XLA_FLAGS")
        self._ready: dict[str, Callable | None] = {}
        self._making = threading.RLock()  # A sweep's threads all ask for one program at once.

    def __call__(self, name: str, function: Callable, arguments: tuple, keywords: dict) -> Any:
        arrays, outline = _split((arguments, keywords))
        # Inside another program or under a derivative, the function itself is needed.
        if not any(isinstance(each, jax.core.Tracer) for each in arrays):
            key = self._key(name, outline, arrays)
            with self._making:
                if key is not None and key not in self._ready:
                    program = self._load(key) or self._make(key, function, outline, arrays)
                    self._ready[key] = program and _runner(program)
            if key is not None and (run := self._ready[key]) is not None:
                return run(arrays)
        return function(*arguments, **keywords)

    def _key(self, name: str, outline: Outline, arrays: list) -> str | None:
        shapes = [(a.shape, a.dtype.char, getattr(a, "weak_type", False)) for a in arrays]
        settings = (
            jax.default_backend(),
            jax.device_count(),
            repr(sorted(jax.config.values.items())),
        )
        try:
            text = _OnlyOurs.dumps((self._surroundings, settings, name, outline.tree, shapes))
        except (pickle.PicklingError, TypeError):
            return None
        return f"{name}-{hashlib.sha256(text).hexdigest()}"

    def _load(self, key: str) -> Program | None:
        with suppress(Exception):
            entry = zlib.decompress(self._store.get(key) or b"")
            if entry[:_SEAL_BYTES] == _seal(key, content := entry[_SEAL_BYTES:]):
                return pickle.loads(content)
        return None

    def _make(self, key: str, function: Callable, outline: Outline, arrays: list) -> Program | None:
        results = []

        def on_arrays(arrays: list) -> list:
            arguments, keywords = _joined(arrays, outline)
            found, result = _split(function(*arguments, **keywords))
            results.append(result.tree)
            return found

        try:
            exported = jax.export.export(jax.jit(on_arrays))(arrays)
            program = Program(dataclasses.replace(exported, _get_vjp=None), results[0])
            content = pickle.dumps(program)
        except Exception:  # If the fault is the function's own, calling it will raise that again.
            return None
        self._store.put(key, zlib.compress(_seal(key, content) + content, 1))
        return program


def keep_traced_programs() -> None:
    """From now on, `stored` functions use a folder within the compile cache's, if there is one."""
    if (folder := cache_folder()) is not None:
        programs.through = Shelf(folder / "traced")


def _runner(program: Program) -> Callable[[list], Any]:
    """Results come bound to a device, and `jit` would compile for each mix of bound and free."""
    compiled, compiling = dict[Any, Callable](), threading.Lock()
    outline = _split(program.outline)[1]

    def run(arrays: list) -> Any:
        bound = (each.device for each in arrays if getattr(each, "committed", False))
        device = next(bound, jax.local_devices()[0])
        with compiling:
            if device not in compiled:
                placed = jax.device_put(arrays, device)
                compiled[device] = jax.jit(program.exported.call).lower(placed).compile()
        return _joined(compiled[device](arrays), outline)

    return run


def _split(tree: Any) -> tuple[list, Outline]:
    leaves, structure = jax.tree.flatten(tree)
    outline = [... if eqx.is_array(leaf) else leaf for leaf in leaves]
    arrays = [leaf for leaf, left in zip(leaves, outline, strict=True) if left is ...]
    return arrays, Outline(tuple(outline), structure)


def _joined(arrays: Iterable, outline: Outline) -> Any:
    remaining = iter(arrays)
    return outline.structure.unflatten(
        [next(remaining) if leaf is ... else leaf for leaf in outline.leaves]
    )


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _installed() -> list[str]:
    """Each library's name and version, from its folder's name. Reading metadata is far slower."""
    found = [jax.__version__]
    for folder in filter(None, sys.path):
        with suppress(OSError):
            found += sorted(path.name for path in Path(folder).glob("*.*-info"))
    return found


class _OnlyOurs(pickle.Pickler):
    """Code is pickled by its name, which says what it does only if the key holds its source."""

    @classmethod
    def dumps(cls, value: Any) -> bytes:
        pickler = cls(file := io.BytesIO())
        pickler.fast = True  # Equal values then give equal bytes, whether or not they are shared.
        pickler.dump(value)
        return file.getvalue()

    def reducer_override(self, value: Any) -> Any:
        is_code = isinstance(value, type | FunctionType)
        if is_code and value.__module__.partition(".")[0] not in ("jaxplan", "builtins", "copyreg"):
            raise pickle.PicklingError(value)
        return NotImplemented
