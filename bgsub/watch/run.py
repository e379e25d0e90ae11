"""A whole watch: open the source and the folder, follow the one, and leave the other whole."""

import threading
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

from bgsub.auto.live.model import LiveModel
from bgsub.errors import SettingsError
from bgsub.events.finder import EventFinder
from bgsub.media.choice import Choice
from bgsub.media.feed import feed_of
from bgsub.media.live import LiveSource
from bgsub.media.source import Source
from bgsub.outputs.run_files import names_of, open_outputs, writing
from bgsub.pipeline import open_video, run_folder
from bgsub.runtime.secrets import without_secrets
from bgsub.runtime.workers import serial_libraries
from bgsub.settings.fields import Settings
from bgsub.settings.live import resolve_live
from bgsub.settings.plan import InputPlan, resolve
from bgsub.watch.chronicle import Chronicle
from bgsub.watch.session import Audience, Session

_USUAL_OUTPUTS = ("events", "clips")
_WHOLE_CLIP_OUTPUTS = ("report", "arrays")


def watch(settings: Settings, audience: Audience) -> dict[str, Any]:
    """Follow the settings' video until it ends or is stopped, and return its result.json."""
    settings = _for_watching(settings)
    live, plan = resolve_live(settings, with_files=True), resolve(settings)
    with ExitStack() as opened:
        source = opened.enter_context(_open(str(settings.video), plan.input, audience.stop))
        opened.enter_context(serial_libraries())
        finder = EventFinder(source.width, source.height, source.fps, plan.output)
        model = LiveModel(source.width, source.height, source.colour, *live)
        out = settings.out or Path("out") / _folder_name(source)
        folder = opened.enter_context(run_folder(out, source, settings))
        folder.open_to_view(names_of(plan.output))

        opened.enter_context(writing())
        chronicle = Chronicle(finder, (out, folder.staging), source, plan.output, audience.announce)
        session = Session(source, model, chronicle, audience)
        for output in open_outputs(out, source, plan.output, plan.threads):
            opened.callback(output.close)
            session.outputs.append(output)
        for warning in finder.zones.warnings:
            source.warn(warning)
        try:
            session.follow()
        finally:  # Even if no one reads the lines any more, the folder is left whole.
            used = {"video": without_secrets(str(settings.video)), "window": model.window}
            result = session.finish(
                out, plan.settings.replace(out=out, **used, **model.view.chosen)
            )
    return result


def _for_watching(settings: Settings) -> Settings:
    if not isinstance(settings.video, str):
        raise SettingsError("watch takes one source: a camera's number, a URL, a file, or -")
    for name in set(settings.write or ()).intersection(_WHOLE_CLIP_OUTPUTS):
        raise SettingsError(f"--write {name} needs the whole clip: drop it, or use `bgsub run`")
    return settings if settings.write is not None else settings.replace(write=_USUAL_OUTPUTS)


def _open(video: str, plan: InputPlan, stop: threading.Event) -> Source:
    if (feed := feed_of(video)) is None:
        return open_video(video, plan)
    return LiveSource(feed, Choice(stream=plan.stream), plan.fps, stop)


def _folder_name(source: Source) -> str:
    """Each watch of a camera is a new one, and should not clash with yesterday's."""
    if isinstance(source, LiveSource):
        return f"{source.name}-{datetime.now():%Y%m%d-%H%M%S}"
    return source.name
