"""Spare the work on an array that comes again, as the mask of a quiet scene does."""

from collections.abc import Callable
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def reusing(function: Callable[[Item], Result]) -> Callable[[Item], Result]:
    """Give the last result again if the argument is the very same object. Safe from any thread."""
    latest: tuple[Item, Result] | None = None

    def call(item: Item) -> Result:
        nonlocal latest
        known = latest
        if known is None or known[0] is not item:
            known = latest = item, function(item)
        return known[1]

    return call
