"""The best job of each group, for configs that set `best`."""

from collections import defaultdict
from collections.abc import Sequence

from bgsub.batch.execute import Outcome

CHOICE = "The best of each group was picked by the ground truth, so its score flatters it."


def best_jobs(outcomes: Sequence[Outcome]) -> dict[str, bool]:
    """Say of each scored job in a group whether it has the group's highest F-measure.

    A tie goes to fewer iterations.
    """
    groups: dict[str, dict[str, tuple[float, int]]] = defaultdict(dict)
    for outcome in outcomes:
        job, result = outcome.job, outcome.result
        if job.group and result and result["score"] and result["score"]["f_measure"] is not None:
            merit = result["score"]["f_measure"], -result["solver"]["iterations"]
            groups[job.group][job.name] = merit
    winners = {max(merits, key=merits.__getitem__) for merits in groups.values()}
    return {name: name in winners for merits in groups.values() for name in merits}
