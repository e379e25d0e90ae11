"""How much memory is left, and the refusal of a job that needs more."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from bgsub.errors import LimitError

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# For cgroups v2 and v1: the mount, the cap, the use, and the part of the use that is only cache.
_CGROUP_FILES = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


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
    return max(0, min(psutil.virtual_memory().available, *_cgroup_room(), *_rlimit_room(), 2**63))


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


def _cgroup_room() -> Iterator[int]:
    """Yield the room under the cap of this process's control group, and of each one above it."""
    lines = _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.exists() else []
    for _, controller, group in (line.split(":", 2) for line in lines):
        if controller not in _CGROUP_FILES:
            continue
        mount, cap, use, cache = _CGROUP_FILES[controller]
        own = Path(group.lstrip("/"))
        for folder in (_CGROUP_ROOT / mount / level for level in (own, *own.parents)):
            with suppress(OSError, ValueError):  # no such group, or a cap of "max"
                room = int((folder / cap).read_text()) - int((folder / use).read_text())
                stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield room + int(stats.get(cache, 0))
