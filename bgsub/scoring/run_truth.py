"""Ground truth that was not given by its path: that of a run's input, or of a named clip."""

import json
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bgsub.datasets.catalogue import DEMO, locate, stored_clip
from bgsub.datasets.open import open_clip
from bgsub.errors import InputError
from bgsub.scoring.truth import Truth, clip_truth, given_truth
from bgsub.settings.fields import is_name

_GIVE_IT = "give --truth a folder of masks, or a clip's name"


def find_truth_for(
    masks: Path | None,
    truth: str | os.PathLike[str] | None,
    data_dir: Path | None,
    numbers: Sequence[int],
    shape: tuple[int, int],
    warn: Callable[[str], None],
    resources: ExitStack,
) -> Truth:
    """Open the truth at a path or of a clip's name; without either, what a run's result names."""
    if truth is None:
        place, is_clip = _recorded(masks, data_dir)
    elif isinstance(truth, str) and is_name(truth) and not os.path.lexists(truth):
        place, is_clip = locate(truth, data_dir), True
    else:
        place, is_clip = Path(truth), False
    if place and not is_clip:
        return given_truth(place, numbers, shape, warn, resources)

    # A video holds no masks, and opening one reads all of it.
    if not (place and place.is_file() and place.suffix.lower() != ".zip"):
        source = resources.enter_context(open_clip(place or DEMO))
        if found := clip_truth(source, numbers, shape, warn):
            return found
    raise InputError(f"no ground truth lies with {place}: {_GIVE_IT}")


def _recorded(masks: Path | None, data_dir: Path | None) -> tuple[Path | None, bool]:
    """Return the truth that a run was given, or else its clip (None for the demo), and which."""
    run = masks.resolve() if masks else None
    if run and run.name == "masks" and not (run / "result.json").is_file():
        run = run.parent
    if not (run and (run / "result.json").is_file()):
        raise InputError(f"no result.json names the truth for {masks or 'an array'}: {_GIVE_IT}")
    try:
        result: dict[str, Any] = json.loads((run / "result.json").read_bytes())
        video, truth, out = (result["settings"][key] for key in ("video", "truth", "out"))
        path, start = Path(truth or result["input"]["path"]), _working_folder(run, Path(out))
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{run / 'result.json'} is not a run's result: {_GIVE_IT}") from None

    if not truth and video is None:
        raise InputError(f"the run in {masks} was made from an array: {_GIVE_IT}")
    is_named = not truth and isinstance(video, str) and is_name(video)
    if is_named and path == Path(DEMO):
        return None, True
    places = [start / path, path]
    if is_named and (stored := stored_clip(video, data_dir)):
        places.insert(0 if data_dir else len(places), stored)
    if place := next(filter(os.path.exists, places), None):
        return place, not truth
    raise InputError(f"the run in {masks} read {path}, which is not there now: {_GIVE_IT}")


def _working_folder(run: Path, out: Path) -> Path:
    """Work out where a run was started, since its paths stand as they were typed."""
    depth = len(out.parts)
    if out.is_absolute() or run.parts[len(run.parts) - depth :] != out.parts:
        return Path()
    return Path(*run.parts[: len(run.parts) - depth])
