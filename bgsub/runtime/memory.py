"""How much memory is left, and the refusal of a job that needs more."""

import sys
from collections.abc import Iterator

import psutil

from bgsub.errors import LimitError
from bgsub.runtime.cgroups import memory_room


def require_memory(needed_bytes: float, what: str, remedy: str) -> None:
    """Raise LimitError unless this much more memory can be had."""
    available = available_memory()
    if needed_bytes > available:
        raise LimitError(
            f"{what} needs about {size_text(needed_bytes)} of memory, "
            f"and {size_text(available)} is free: {remedy}"
        )


def available_memory() -> int:
    """Count the bytes that this process may still take, under a container's or a shell's cap."""
    return max(0, min(psutil.virtual_memory().available, *memory_room(), *_rlimit_room(), 2**63))


def size_text(size: float) -> str:
    """Spell a number of bytes."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def _rlimit_room() -> Iterator[int]:
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                yield cap - taken
