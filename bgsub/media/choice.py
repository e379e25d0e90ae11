"""Choosing among a file's video streams or a stack's channels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from bgsub.errors import SettingsError

Kind = Literal["stream", "channel"]

_HOLDERS = {"stream": "files of several videos, series or arrays", "channel": "stacks and arrays"}


@dataclass(frozen=True)
class Choice:
    """What --stream and --channel ask for, each counted from 1."""

    stream: int | None = None
    channel: int | None = None
    tell: Callable[[str], None] = lambda _: None
    """Hears of what is left unread."""

    def pick(self, kind: Kind, labels: Sequence[str], name: object, usual: int = 0) -> int:
        """Return the position of the one to read, given a label (or "") for each there is."""
        given, count = getattr(self, kind), len(labels)
        flags = [f"--{kind} {number}" for number in range(1, count + 1)]
        offers = " or ".join(
            f"{flag} ({label})" if label else flag
            for flag, label in zip(flags, labels, strict=True)
        )
        held = f"{name} holds {count} {kind}{'s' * (count > 1)}"
        if given is None and count > 1:
            self.tell(f"{held}, and only {kind} {usual + 1} is read: choose with {offers}")
        if given is not None and given > count:
            raise SettingsError(f"--{kind} cannot be {given}, as {held}: give {offers}")
        return usual if given is None else given - 1

    def refuse(self, name: object, *kinds: Kind) -> None:
        """Raise if one of these was asked of an input that has none."""
        for kind in kinds:
            if getattr(self, kind) is not None:
                raise SettingsError(
                    f"--{kind} does not apply to {name}, but to {_HOLDERS[kind]}: drop it"
                )
