"""`bgsub evaluate`."""

import json

import click

from bgsub.outputs.tables import terminal_table


@click.command("evaluate")
@click.argument("masks", metavar="RUN_OR_MASK_FOLDER")
@click.option("--truth", required=True, metavar="DIR", help="Ground-truth masks, or their clip.")
@click.option("--json", "as_json", is_flag=True, help="Print the score as JSON.")
def command(masks: str, truth: str, as_json: bool) -> None:
    """Score masks against ground truth.

    Files are paired by the last number in their names.

    \b
    Examples:
      bgsub evaluate out/highway --truth data/highway
      bgsub evaluate masks/ --truth labels/ --json
    """
    from bgsub.scoring.evaluate import evaluate

    score = evaluate(masks, truth, warn=lambda text: click.echo(f"warning: {text}", err=True))
    if as_json:
        click.echo(json.dumps(score, indent=2))
    else:
        click.echo(terminal_table(("measure", "value"), score.items()))
