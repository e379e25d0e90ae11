"""The experiments by name. Listing them imports none."""

from typing import NamedTuple

from bgsub.errors import SettingsError


class Experiment(NamedTuple):
    """A published table or figure, and the function that makes it."""

    title: str
    function: str
    """As module:name within this package. It takes `Conditions` and returns `Findings`."""
    blur: float | None = None


EXPERIMENTS = {
    "yang-table-5-3": Experiment("ADMM and PALM on four clips", "yang_pong_chen:table"),
    "yang-table-5-4": Experiment("ADMM and PALM with blur", "yang_pong_chen:table", blur=1.0),
    "yang-figure-5-2": Experiment("Performance profiles", "profiles:profiles"),
    "yang-figure-5-3": Experiment("Performance profiles with blur", "profiles:profiles", blur=1.0),
    "yang-figure-5-4": Experiment("Objective against iteration", "yang_pong_chen:convergence"),
    "wang-cao-xu-table-1": Experiment("Robust PCA by badmm", "wang_cao_xu:table_1"),
    "liu-table-1": Experiment("Row-sparse recovery by admmn and by ADMM", "liu:row_sparse"),
    "liu-table-2": Experiment("Robust PCA by admmn", "liu:robust_pca"),
    "liu-table-3": Experiment("Robust PCA by admmn, with noise", "liu:robust_pca"),
    "liu-table-4": Experiment("Nonnegative matrix completion by admmn", "liu:completion"),
    "wang-lin-table-1": Experiment("Robust PCA by admm3", "wang_lin:table_1"),
    "li-pong-table-1": Experiment("Few violated equations", "li_pong:violated_equations"),
    "li-pong-table-2": Experiment("Piecewise-constant fitting", "li_pong:constant_pieces"),
    "li-pong-table-3": Experiment("Proximal gradient with long steps", "li_pong:concave_steps"),
}


def select(wanted: str) -> list[str]:
    """Name one experiment, those of one paper (such as `liu`), or `all`."""
    word = wanted.strip().lower()
    names = [name for name in EXPERIMENTS if word == "all" or f"{name}-".startswith(f"{word}-")]
    if not names:
        raise SettingsError(f"there is no experiment {wanted!r}: `bgsub reproduce` lists them")
    return names
