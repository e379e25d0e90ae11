"""What a batch shows of its jobs: summary.csv, index.html and a table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bgsub.batch.execute import Outcome
from bgsub.batch.jobs import INDEX, SUMMARY
from bgsub.outputs.tables import terminal_table, write_csv
from bgsub.report.pages import write_page
from bgsub.scoring.counts import Counts
from bgsub.settings.fields import Settings

_LEADING = ("job", "status", "error", "config", "video")
_FIGURES = ("frame_count", "iterations", "converged", "objective", "seconds", "foreground_fraction")
_SCORES = tuple(key for key in Counts().as_score() if key != "frames")
_SETTINGS = tuple(key for key in Settings.model_fields if key not in ("video", "overwrite"))
COLUMNS = (*_LEADING, *_FIGURES, "events", "scored_frames", *_SCORES, *_SETTINGS, "warnings")


def summary_row(outcome: Outcome) -> dict[str, Any]:
    """Return a job's value for each of `COLUMNS`, or None where it has none."""
    job, result = outcome.job, outcome.result
    values = job.settings.model_dump(mode="json")
    if result:
        score = dict(result["score"] or {})
        values |= {
            "frame_count": result["input"]["frames"],
            "seconds": result["seconds"]["total"],
            "foreground_fraction": result["foreground_fraction"],
            "events": result["events"],
            "scored_frames": score.pop("frames", None),
            "warnings": " | ".join(result["warnings"]),
        }
        values |= result["settings"] | result["solver"] | score
    values |= {"job": job.name, "status": outcome.status, "error": outcome.error}
    values |= {"config": str(job.config), "out": str(job.folder)}
    return {column: values.get(column) for column in COLUMNS}


def write_summary(folder: Path, outcomes: Sequence[Outcome]) -> None:
    """Write summary.csv and index.html."""
    rows = [summary_row(outcome) for outcome in outcomes]
    write_csv(folder / SUMMARY, COLUMNS, [list(row.values()) for row in rows])
    write_page(folder / INDEX, "batch.html", rows=rows)


def summary_table(outcomes: Sequence[Outcome]) -> str:
    """Lay out the main columns for a terminal."""
    rows = [summary_row(outcome) for outcome in outcomes]
    columns = {"job": "job", "status": "status", "frames": "frame_count"}
    columns |= {"iterations": "iterations", "seconds": "seconds"}
    columns |= {"foreground": "foreground_fraction", "events": "events"}
    if any(row["scored_frames"] for row in rows):
        columns["F-measure"] = "f_measure"
    return terminal_table(list(columns), [[row[key] for key in columns.values()] for row in rows])


def plan_table(outcomes: Sequence[Outcome]) -> str:
    """List the jobs, and which of them a batch would run."""
    rows = [
        (outcome.job.name, "keep" if outcome.result else "run", outcome.job.settings.video)
        for outcome in outcomes
    ]
    return terminal_table(("job", "action", "video"), rows)
