"""A penalty that is given from Python as an object, and not by its name."""

from typing import Any, Protocol, runtime_checkable


@runtime_checkable
class OwnPenalty(Protocol):
    """What settings, which lie below the mathematics, can know of a `bgsub.Penalty`."""

    def prox(self, x: Any, mu: float, step: float) -> Any: ...

    def mu_for_threshold(self, threshold: float) -> float: ...


def is_own(penalty: object) -> bool:
    """Tell an instance of `Penalty` from anything else, its class included."""
    return isinstance(penalty, OwnPenalty) and not isinstance(penalty, type)


def has_kernels(penalty: object) -> bool:
    """Tell whether this is, or names, a built-in penalty: the exact solver takes no other."""
    return isinstance(penalty, str) or hasattr(penalty, "rule")


def name_of(penalty: object) -> str:
    """Return a penalty's name, or that of its class."""
    kind = type(penalty)
    return penalty if isinstance(penalty, str) else f"{kind.__module__}.{kind.__qualname__}"
