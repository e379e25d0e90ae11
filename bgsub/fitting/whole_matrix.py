"""The models that need a whole matrix at once: blur, and every background of low rank."""

from threadpoolctl import threadpool_limits

from bgsub.arrays import Array
from bgsub.fitting.low_rank_weights import plan
from bgsub.fitting.main_model import background_of, number, penalty_of, solver_of, with_weights
from bgsub.iterates.dense import DenseIterates
from bgsub.model.decomposition import Decomposition
from bgsub.model.maps import IDENTITY, LinearMap
from bgsub.model.problem import Problem
from bgsub.runtime.memory import require_memory
from bgsub.runtime.workers import Workers
from bgsub.settings.fields import Settings
from bgsub.settings.presets import LOW_RANK_SOLVERS
from bgsub.solvers.completion import fill_unobserved
from bgsub.solvers.solution import Callback, Solution

MATRIX_COPIES = 17
"""The most that any solver holds at once."""


def require_room_to_split(pixels: int, frames: int) -> None:
    """Raise LimitError unless a matrix of this size can be solved in memory."""
    require_memory(
        4 * MATRIX_COPIES * pixels * frames,
        f"a model that holds all {frames:,} frames",
        "use --scale or --frames, or the static background without blur",
    )


def resolve_weights(matrix: Array, settings: Settings) -> Settings:
    """Return completed settings with a number for each weight of the model that is `auto`."""
    if settings.solver in LOW_RANK_SOLVERS:
        solver = plan(matrix, settings)
        return settings.replace(
            sparse_weight=solver.sparse_weight, fit_weight=solver.fit_weight, beta=solver.beta
        )
    if "auto" not in (settings.mu, settings.nuclear_weight, settings.radius):
        return settings
    return with_weights(settings, penalty_of(settings), matrix)


def split_low_rank(
    matrix: Array,
    settings: Settings,
    workers: Workers,
    callback: Callback | None = None,
    blur: LinearMap = IDENTITY,
) -> Solution[Decomposition]:
    """Split a video, as float32 pixels × frames on [0, 1], with NaN where it was not observed."""
    require_room_to_split(*matrix.shape)
    # BLAS's threads spin as they wait, which is ruinous once another process wants a core.
    with threadpool_limits(1):
        settings = resolve_weights(matrix, settings)
        if settings.solver in LOW_RANK_SOLVERS:
            return plan(matrix, settings).solve(matrix, callback)
        data = fill_unobserved(matrix)
        background = background_of(settings, data)
        problem = Problem(data, penalty_of(settings), number(settings.mu), background, blur)
        solution = solver_of(settings).run(DenseIterates(problem, workers), callback)
    solution.value.foreground[data != matrix] = 0
    return solution
