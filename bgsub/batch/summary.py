"""What a batch shows of its jobs: summary.csv, index.html and a table."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bgsub.batch.best import CHOICE, best_jobs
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
_BEST = "best_by_truth"
COLUMNS = (*_LEADING, *_FIGURES, "events", "scored_frames", *_SCORES, *_SETTINGS, "warnings", _BEST)


def summary_rows(outcomes: Sequence[Outcome]) -> list[dict[str, Any]]:
    """Return each job's value for each of `COLUMNS`, or None where it has none."""
    best = best_jobs(outcomes)
    return [_row(outcome) | {_BEST: best.get(outcome.job.name)} for outcome in outcomes]


def _row(outcome: Outcome) -> dict[str, Any]:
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
    rows = summary_rows(outcomes)
    write_csv(folder / SUMMARY, COLUMNS, [list(row.values()) for row in rows])
    notes = [*_choice(rows), *skip_notes(outcomes)]
    write_page(folder / INDEX, "batch.html", rows=rows, shown=_shown(rows), notes=notes)


def summary_table(outcomes: Sequence[Outcome]) -> str:
    """Lay out the main columns for a terminal."""
    rows = _shown(summary_rows(outcomes))
    columns = {"job": "job", "status": "status", "frames": "frame_count"}
    columns |= {"iterations": "iterations", "seconds": "seconds"}
    columns |= {"foreground": "foreground_fraction", "events": "events"}
    if any(row["scored_frames"] for row in rows):
        columns["F-measure"] = "f_measure"
    table = terminal_table(list(columns), [[row[key] for key in columns.values()] for row in rows])
    return "\n\n".join([table, *_choice(rows)])


def plan_table(outcomes: Sequence[Outcome]) -> str:
    """List the jobs, and which of them a batch would run."""
    rows = [
        (outcome.job.name, "keep" if outcome.result else "run", _video(outcome.job.settings))
        for outcome in outcomes
        if outcome.status != "skipped"
    ]
    return terminal_table(("job", "action", "video"), rows)


def skip_notes(outcomes: Iterable[Outcome]) -> list[str]:
    """Give one line for each clip whose jobs are skipped."""
    causes = Counter(outcome.error for outcome in outcomes if outcome.status == "skipped")
    return [f"{count} job{'s' * (count > 1)} skipped, as {why}" for why, count in causes.items()]


def warning_notes(outcomes: Sequence[Outcome]) -> list[str]:
    """Give each warning of the jobs that just ran once, but for jobs that lost to a better one."""
    best, jobs = best_jobs(outcomes), defaultdict(list)
    for outcome in outcomes:
        if outcome.status == "done" and outcome.result and best.get(outcome.job.name, True):
            for warning in outcome.result["warnings"]:
                jobs[warning].append(outcome.job.name)
    return [
        f"{first} and {len(others)} more: {warning}" if others else f"{first}: {warning}"
        for warning, (first, *others) in jobs.items()
    ]


def _video(settings: Settings) -> str | None:
    video = settings.video
    return f"{video[0]} and {len(video) - 1} more" if isinstance(video, tuple) else video


def _shown(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [row for row in rows if row["status"] != "skipped" and row[_BEST] is not False]


def _choice(rows: list[dict[str, Any]]) -> list[str]:
    return [CHOICE] if any(row[_BEST] for row in rows) else []
