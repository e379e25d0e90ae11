"""The order in which files were recorded, by their names and their times."""

import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any

from bgsub.media.numbering import REPEAT, natural_key, pattern_of
from bgsub.media.times import clock_seconds, elapsed, name_times

_HOUR, _DAY, _YEAR = 3600, 24 * 3600, 365 * 24 * 3600
_DECIMAL = re.compile(r"(?<![\d.,])\d+(?:[.,](\d+))?(?:e-\d\d)?(?![.,]?\d)")
# GoPro puts the chapter before the recording's number: GH010042, GH020042, GH010043.
_GOPRO = re.compile(r"(?<![a-z])g(?:opr|[hxpl](\d\d))(\d{4})$", re.I)


def true_order(names: Sequence[str], times: Sequence[datetime] | None = None) -> list[int]:
    """Return the positions of files in their true order, given their names without suffixes.

    Names that differ in more than their numbers keep their order, unless times tell otherwise.
    """
    order = _by_name(names)
    for stated in filter(None, (name_times(names), times)):
        if len(set(seconds := elapsed(stated))) > 1:
            if _was_set_back([seconds[at] for at in order]) and stated is times:
                return order
            return sorted(order, key=seconds.__getitem__)
    return order


def decimals(names: Sequence[str]) -> list[list[float]] | None:
    """Read the numbers in names such as t0.25; None unless their dots are decimal points."""
    found = [list(_DECIMAL.finditer(name)) for name in names]
    fractions = {match[1] for matches in found for match in matches if match[1]}
    # In 1.9, 1.10, 1.11 the dot only parts two counters.
    counts = len(set(map(len, fractions))) > 1 and any(re.search(r".0$", f) for f in fractions)
    if not fractions or counts or len(set(map(len, found))) > 1:
        return None
    return [[float(match[0].replace(",", ".")) for match in matches] for matches in found]


def _by_name(names: Sequence[str]) -> list[int]:
    names = [_GOPRO.sub(lambda match: f"g{match[2]}-{match[1] or 0}", name) for name in names]
    patterns = [pattern_of(name) for name in names]
    ranks = {pattern: rank for rank, pattern in enumerate(dict.fromkeys(patterns))}
    # Files named alike but for a repeat, as `a1` and `a1 (2)`, are of one sequence.
    rank = [ranks.get(REPEAT.sub("", pattern), ranks[pattern]) for pattern in patterns]
    keys: Sequence[Any] = [natural_key(name) for name in names]
    if numbers := decimals(names):
        keys = list(zip(numbers, keys, strict=True))
    order = sorted(range(len(names)), key=lambda at: (rank[at], keys[at]))
    start = _rollover([names[at] for at in order])
    return order[start:] + order[:start]


def _rollover(names: Sequence[str]) -> int:
    """Find the first of sorted names whose counter went on from 9999 to 0001, or past midnight."""
    if (seconds := clock_seconds(names)) and seconds[0] + _DAY - seconds[-1] <= _HOUR:
        return _after_wrap(seconds, _DAY)
    rows = [re.findall(r"\d+", name) for name in names]
    varying = (column for column in zip(*rows, strict=False) if len(set(column)) > 1)
    counter = next(varying, ())
    if len(set(map(len, counter))) != 1 or len(counter[0]) < 2:
        return 0
    numbers, limit = list(map(int, counter)), 10 ** len(counter[0])
    # The step over the top must be about as small as the counter's other steps.
    steps = sorted(later - earlier for earlier, later in pairwise(numbers))
    is_close = numbers[0] + limit - numbers[-1] <= 2 * max(steps[:-1], default=1) + 1
    return _after_wrap(numbers, limit) if is_close else 0


def _after_wrap(values: Sequence[int], limit: int) -> int:
    gaps = enumerate(pairwise(values), start=1)
    return next((at for at, (earlier, later) in gaps if later - earlier > limit / 2), 0)


def _was_set_back(seconds: Sequence[float]) -> bool:
    """Tell a clock that was set back, in autumn or by a flat battery, from names out of order."""
    falls = [earlier - later for earlier, later in pairwise(seconds) if later < earlier]
    if len(falls) != 1:
        return False
    is_daylight_saving = 0.75 * _HOUR < falls[0] <= _HOUR and seconds[-1] > seconds[0]
    return is_daylight_saving or falls[0] > _YEAR
