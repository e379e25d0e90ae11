"""Names for jobs: readable, distinct, and fit to name a folder on any system."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

_MOST_BYTES = 120


def distinct_names(wanted: Mapping[str, str]) -> dict[str, str]:
    """Give each path the name that it wants, with as much of the rest as tells namesakes apart."""
    namesakes = defaultdict(list)
    for path, name in wanted.items():
        namesakes[name.casefold()].append(path)
    names = {}
    for group in namesakes.values():
        shared = set.intersection(*({*Path(path).parts, Path(path).suffix} for path in group))
        for path in group:
            folders = [folder for folder in Path(path).parent.parts if folder not in shared]
            suffix = "" if Path(path).suffix in shared else Path(path).suffix
            names[path] = "-".join([*folders, wanted[path]]) + suffix
    return names


def job_name(labels: Iterable[str], varied: Mapping[str, Any]) -> str:
    """Join a config's and a video's names with the settings that the grid varies."""
    settings = (f"{key.replace('_', '-')}={_spell(value)}" for key, value in varied.items())
    name = "_".join([*labels, *settings])
    name = "".join(letter if letter.isprintable() else "-" for letter in name)
    name = re.sub(r'[<>:"/\\|?*]', "-", name).strip(". ") or "job"
    data = name.encode()
    if len(data) <= _MOST_BYTES:
        return name
    digest = hashlib.sha256(data).hexdigest()[:8]
    return f"{data[:_MOST_BYTES].decode(errors='ignore')}-{digest}"


def claim(name: str, taken: set[str]) -> str:
    """Number a name if it is taken, in any letter case, and add it to `taken`."""
    free, number = name, 1
    while free.casefold() in taken:
        number += 1
        free = f"{name}-{number}"
    taken.add(free.casefold())
    return free


def _spell(value: object) -> str:
    if isinstance(value, Path):
        return value.stem
    if isinstance(value, tuple):
        return "+".join(value) or "none"
    return str(value).lower().removesuffix(".0")
