"""Imports run one way."""

import re
from pathlib import Path

import bgsub

LAYERS = [
    {"cli", "__main__", "__init__"},
    {"batch", "experiments"},
    {"api", "decomposition"},
    {"pipeline"},
    {"outputs"},
    {"separation", "report"},
    {"scene", "scoring", "config"},
    {"masks", "solvers", "media"},
    {"model", "presets"},
    {"jit", "scratch", "settings"},
    {"memory", "workers", "progress", "arrays", "text", "version"},
    {"errors"},
]


def test_each_part_imports_only_from_below():
    level = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
    root = Path(bgsub.__file__).parent
    upward = []
    for file in root.rglob("*.py"):
        own = file.relative_to(root).parts[0].removesuffix(".py")
        for used in re.findall(r"from bgsub(?:\.| import )(\w+)", file.read_text(encoding="utf-8")):
            if used != own and level[used] <= level[own] and not own.startswith("__"):
                upward.append(f"{file.relative_to(root)} imports {used}")
    assert upward == []
