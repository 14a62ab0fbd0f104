"""Compile hot loops with Numba, cached on disk wherever a folder can be written."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_IMPORT = re.compile(r"^from darkpool_router\.?(\S*) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` at its first call."""
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """Compile a function that makes and returns no array, without reference counting.

    Counting is atomic, and costs more than the arithmetic of a small loop that slices arrays.
    """
    return _compile(function, _nrt=False)


def _compile(function: Function, **options: bool) -> Function:
    # Numba names its cache files after this. Its own check is only of the function's file, and
    # misses a change in what the function takes from another, as after an upgrade.
    function.__qualname__ += f"_{_source_digest()}"
    decorator = functools.partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        return cast(Function, decorator(cache=True)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(Function, decorator()(function))


@functools.cache
def _source_digest() -> str:
    """Return a hash of every module that has kernels, and of the modules that those import."""
    root = Path(__file__).parent
    sources = {
        ".".join(path.relative_to(root).with_suffix("").parts): path.read_bytes()
        for path in root.rglob("*.py")
    }
    used = set()
    for name, source in sources.items():
        imported = _IMPORT.findall(source.decode())
        if "compiled" in {module for module, _ in imported}:
            used.add(name)
            for module, names in imported:
                used |= {module, *(f"{module}.{each}" for each in re.findall(r"\w+", names))}
    hashed = (sources[name] for name in sorted(sources) if name in used or f".{name}" in used)
    return hashlib.sha256(b"".join(hashed)).hexdigest()[:12]
