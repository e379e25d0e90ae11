"""`bgsub evaluate`."""

import json
from pathlib import Path

import click

from bgsub.outputs.tables import terminal_table

_COLUMNS = ("frames", "precision", "recall", "f_measure", "percent_wrong")


@click.command("evaluate")
@click.argument("runs", metavar="RUN_OR_MASK_FOLDER...", nargs=-1, required=True)
@click.option(
    "--truth",
    metavar="DIR",
    help="Ground-truth masks, their clip, or its name. Default: that of each run's input.",
)
@click.option("--data-dir", metavar="DIR", type=Path, help="Where named clips live.")
@click.option("--json", "as_json", is_flag=True, help="Print the scores as JSON.")
def command(runs: tuple[str, ...], truth: str | None, data_dir: Path | None, as_json: bool) -> None:
    """Score masks against ground truth.

    Files are paired by the last number in their names. Several runs give a row each, and the mean.

    \b
    Examples:
      bgsub evaluate out/Hall
      bgsub evaluate out/Hall out/highway
      bgsub evaluate masks/ --truth Hall --json
    """
    from bgsub.scoring.counts import mean_score
    from bgsub.scoring.evaluate import evaluate

    scores = [evaluate(run, truth, data_dir=data_dir, warn=_warn) for run in runs]
    if len(runs) == 1:
        shown, table = scores[0], terminal_table(("measure", "value"), scores[0].items())
    else:
        named = [{"run": run} | score for run, score in zip(runs, scores, strict=True)]
        shown = {"runs": named, "mean": mean_score(scores)}
        header, rows = ("run", *_COLUMNS), [*named, {"run": "mean"} | shown["mean"]]
        table = terminal_table(header, [[row.get(key) for key in header] for row in rows])
    click.echo(json.dumps(shown, indent=2) if as_json else table)


def _warn(message: str) -> None:
    click.echo(f"warning: {message}", err=True)
