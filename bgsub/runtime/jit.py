"""The one way in which the package compiles a hot loop."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import event
from numba.extending import overload, overload_method, register_jitable

from bgsub.runtime.workers import Workers

Function = TypeVar("Function", bound=Callable[..., Any])

# Every fast-math licence except "no NaN" and "no infinity": NaN marks an unobserved pixel.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
}
_INLINED: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile at first call, as a serial loop that frees the GIL, cached on disk if possible."""
    build = partial(numba.njit, function, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
    with suppress(Exception):  # A Numba whose private parts have changed may raise anything.
        from bgsub.runtime.kernel_cache import attach

        attach(dispatcher := build())
        return cast(Function, dispatcher)
    with suppress(RuntimeError, OSError):  # no writable folder
        return cast(Function, build(cache=True))
    return cast(Function, build())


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
    """Call back for each kernel that has to be compiled, and not for those in the cache."""
    with event.install_listener("numba:compile", _EachKernel(callback)):
        yield


@contextmanager
def timing_kernels(workers: Workers, stage: str) -> Iterator[None]:
    """Add a block's time to a stage, less what went on loading and compiling kernels."""

    def refund(seconds: float) -> None:
        workers.seconds[stage] -= seconds

    with event.install_timer("numba:compiler_lock", refund), workers.timing(stage):
        yield


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Yield a function that gives the seconds so far, less those spent on loading kernels."""
    loading, start = event.TimingListener(), time.perf_counter()
    with event.install_listener("numba:compiler_lock", loading):
        yield lambda: time.perf_counter() - start - (loading.duration if loading.done else 0)


class _EachKernel(event.Listener):  # type: ignore[misc]
    def __init__(self, callback: Callable[[], object]) -> None:
        self._callback, self._depth = callback, 0

    def on_start(self, _: object) -> None:
        if not self._depth:  # The functions that a kernel takes in are compiled within it.
            self._callback()
        self._depth += 1

    def on_end(self, _: object) -> None:
        self._depth -= 1
