"""The one way in which the package compiles a hot loop."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, types
from numba.core.runtime import rtsys
from numba.extending import overload, overload_method, register_jitable

from bgsub.runtime.workers import Workers

Function = TypeVar("Function", bound=Callable[..., Any])

# Every fast-math licence except "no NaN" and "no infinity": NaN marks an unobserved pixel.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
}
_INLINED: dict[str, Any] = _OPTIONS | {"forceinline": True}


def kernel(function: Function) -> Function:
    """Compile at first call, as a serial loop that frees the GIL, cached on disk if possible."""
    dispatcher: Any = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError, AttributeError):  # no writable folder, or a changed Numba
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Leave a function as plain Python, and let kernels take it in as well."""
    return cast(Function, register_jitable(**_INLINED)(function))


def in_kernels_for(original: Callable[..., Any]) -> Callable[[Function], Function]:
    """Have kernels use the decorated function wherever they call `original`."""

    def decorate(function: Function) -> Function:
        overload(original, jit_options=_INLINED, strict=False)(lambda *_: function)
        return function

    return decorate


def inline_method(name: str) -> None:
    """Let kernels call the one-argument method of this name on any NamedTuple that has it.

    A kernel is then compiled, and cached, once for each class that it is given.
    """

    def choose(self: Any, x: Any) -> Any:
        return getattr(self.instance_class, name, None)

    overload_method(types.BaseNamedTuple, name, jit_options=_INLINED, strict=False)(choose)


@contextmanager
def compiling_notice(callback: Callable[[], object]) -> Iterator[None]:
    """Call back once if a kernel has to be compiled, and not if all load from the cache."""
    with event.install_listener("numba:compile", _FirstEvent(callback)):
        yield


@contextmanager
def timing_kernels(workers: Workers, stage: str) -> Iterator[None]:
    """Add a block's time to a stage, less what went on loading and compiling kernels."""

    def refund(seconds: float) -> None:
        workers.seconds[stage] -= seconds

    with event.install_timer("numba:compiler_lock", refund), workers.timing(stage):
        yield


class _FirstEvent(event.Listener):  # type: ignore[misc]
    def __init__(self, callback: Callable[[], object]) -> None:
        self._waiting = [callback]

    def on_start(self, _: object) -> None:
        if self._waiting:
            self._waiting.pop()()

    def on_end(self, _: object) -> None:
        pass


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache, made to load quickly, to notice edits to callees and never to fail a run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _fingerprint(Path(function.__code__.co_filename))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba would first import its whole compiler and SciPy. Cached code needs neither.
            rtsys.initialize(target_context)
            loaded = self._load_overload(sig, target_context)
        except Exception:  # a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that save at once can file one's code under the other's signature.
        return loaded if loaded and tuple(loaded.signature.args) == tuple(sig) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


@cache
def _fingerprint(source: Path) -> bytes:
    """Hash a source file with all of the package that it imports, directly or not."""
    files, package = [source], Path(__file__).parents[1]
    digest = hashlib.sha256()
    for file in files:  # grows as imports are found
        text = file.read_bytes()
        digest.update(text)
        for module in re.findall(rb"^from bgsub\.([\w.]+) import", text, re.MULTILINE):
            path = package.joinpath(*module.decode().split(".")).with_suffix(".py")
            if path not in files and path.is_file():
                files.append(path)
    return digest.digest()
