"""The form of everything that consumes a run's frames."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from bgsub.separation.base import SeparatedFrame

Item = TypeVar("Item")


class Output(ABC, Generic[Item]):
    """A consumer of separated frames, in two steps so that the costly one runs on all cores."""

    @abstractmethod
    def prepare(self, frame: SeparatedFrame) -> Item:
        """Do the work that needs no other frame. Called from any thread, in any order."""

    @abstractmethod
    def add(self, item: Item) -> None:
        """Take what `prepare` made. Called from one thread, in frame order."""

    def finish(self) -> None:
        """Complete the output after the last frame."""

    def close(self) -> None:
        """Release files, whether or not the run finished."""
