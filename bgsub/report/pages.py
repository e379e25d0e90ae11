"""Fills in the HTML templates. Every value is escaped, so users' text stays text."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from bgsub.outputs.tables import show
from bgsub.version import __version__


def write_page(path: Path, template: str, **values: Any) -> None:
    environment = Environment(
        loader=PackageLoader("bgsub.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(show=show, percent=_percent, ratio=_ratio, clock=_clock)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = environment.get_template(template).render(version=__version__, **values)
    # A file's name may hold bytes that are not text.
    path.write_text(page, encoding="utf-8", errors="replace")


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if 1e-6 < share < 0.01 else f"{share:.1%}"


def _ratio(value: float | None) -> str:
    return show(None) if value is None else f"{value:.3f}"


def _clock(seconds: float) -> str:
    minutes, hundredths = divmod(round(seconds * 100), 6000)
    hours, minutes = divmod(minutes, 60)
    return f"{f'{hours}:{minutes:02d}' if hours else minutes}:{hundredths / 100:05.2f}"
