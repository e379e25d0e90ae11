"""An output folder that is filled out of sight, and never costs the user a file."""

import ctypes
import json
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from bgsub.errors import OutputError

_OWN = ".bgsub"
_MANIFEST = f"{_OWN}/files.json"
_LOCK = f"{_OWN}/lock"
_RESULT = "result.json"
# What file managers leave in a folder that was only looked at.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


class RunFolder:
    """Write into `staging`, then `commit`. Leaving without a commit changes nothing in `out`.

    A manifest lists what bgsub wrote; no other file is ever replaced or removed.
    """

    def __init__(self, out: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
        self._name = out
        self._out = Path(os.path.realpath(out))
        self._overwrite = overwrite
        self._inputs = [Path(os.path.realpath(path)) for path in inputs]
        self.staging = self._out / _OWN / "staging"
        self._swap = self._out.parent / f".{self._out.name}{_OWN}"

    def __enter__(self) -> Self:
        with self._writing(), ExitStack() as undo:
            self._check_free()
            for folder in reversed([self._out / _OWN, self._out, *self._out.parents]):
                if not folder.is_dir():
                    folder.mkdir(exist_ok=True)
                    undo.callback(_remove_if_empty, folder)
            try:
                undo.enter_context(FileLock(self._out / _LOCK, timeout=0))
            except Timeout:
                raise OutputError(
                    f"another run is writing to {self._name}: wait for it, or choose another --out"
                ) from None
            undo.callback(self._tidy)
            self._check_free()  # Another run may have finished before the lock was had.
            self._discard_staged()
            self.staging.mkdir()
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def commit(self) -> None:
        """Put the staged files in the place of the earlier run's."""
        with self._writing():
            new, old = _files(self.staging), self._written()
            foreign = _files(self._out) - old
            self._check_clashes(new, foreign)
            (self.staging / _OWN).mkdir()
            (self.staging / _MANIFEST).write_text(json.dumps(sorted(new)), encoding="utf-8")
            if not old or foreign or not self._exchange():
                try:
                    self._move_in(old)
                except KeyboardInterrupt:  # Too late to keep the earlier run, so finish this one.
                    self._move_in(old)
                    raise

    def _check_free(self) -> None:
        if self._out.exists() and not self._out.is_dir():
            raise OutputError(f"{self._name} is a file: give --out a folder")
        written = self._written()
        for path in self._inputs:
            if path != self._out and path.is_relative_to(self._out):
                name = path.relative_to(self._out).as_posix()
                if any(file == name or file.startswith(f"{name}/") for file in written):
                    raise OutputError(
                        f"{path} is an input, and part of the run in {self._name}: "
                        "choose another --out"
                    )
        held = {path.name for path in self._out.iterdir()} if self._out.is_dir() else set()
        if self._overwrite or not held - _LITTER - {_OWN}:
            self._check_clashes({_RESULT}, held & {_RESULT} - written)  # before the work is done
            return
        if written:
            raise OutputError(
                f"{self._name} holds an earlier run: add --overwrite, or choose another --out"
            )
        raise OutputError(
            f"{self._name} holds files that bgsub did not write: "
            "choose another --out, or add --overwrite to write beside them"
        )

    def _check_clashes(self, new: set[str], foreign: set[str]) -> None:
        # Some disks ignore letter case.
        files = {name.lower() for name in new}
        taken = files | {folder for name in files for folder in _parents(name)}
        for name in sorted(foreign):
            if name.lower() in taken or not files.isdisjoint(_parents(name.lower())):
                raise OutputError(
                    f"{self._name / name} is in the way, and bgsub did not write it: "
                    "move it, or choose another --out"
                )

    def _written(self) -> set[str]:
        """Name the files that are here and that the manifest lists."""
        try:
            listed = set(json.loads((self._out / _MANIFEST).read_bytes()))
        except (OSError, ValueError, TypeError):
            return set()
        return listed & _files(self._out)

    def _exchange(self) -> bool:
        """Swap the whole folder in one step, where the system can."""
        if sys.platform != "linux" or Path.cwd().is_relative_to(self._out):
            return False
        try:
            renameat2 = ctypes.CDLL(None).renameat2
            os.link(self._out / _LOCK, self.staging / _LOCK)  # The lock holds through the swap.
            shutil.copymode(self._out, self.staging)
            self.staging.rename(self._swap)
        except (OSError, AttributeError):
            return False
        here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
        if renameat2(here, bytes(self._swap), here, bytes(self._out), exchange) == 0:
            return True
        self._swap.rename(self.staging)
        return False

    def _move_in(self, old: set[str]) -> None:
        """Replace the files in turn. At each step, the manifest lists all that are bgsub's."""
        if (self.staging / _MANIFEST).exists():
            for name in sorted(old, key=lambda name: name != _RESULT):
                if not name.endswith("/"):
                    (self._out / name).unlink(missing_ok=True)
            for folder in sorted({top for name in old for top in _parents(name)}, reverse=True):
                _remove_if_empty(self._out / folder)
            (self.staging / _MANIFEST).replace(self._out / _MANIFEST)
        _merge(self.staging, self._out)

    def _discard_staged(self) -> None:
        for folder in (self.staging, self._swap):
            shutil.rmtree(folder, ignore_errors=True)

    def _tidy(self) -> None:
        self._discard_staged()
        if not (self._out / _MANIFEST).exists():
            with suppress(OSError):
                (self._out / _LOCK).unlink()
                (self._out / _OWN).rmdir()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OutputError(
                f"cannot write to {self._name} ({error.strerror or error}): choose another --out"
            ) from error


def _files(folder: Path, prefix: str = "") -> set[str]:
    """Name every file and empty folder (with a final slash) below a folder, following no link."""
    names = set()
    with suppress(FileNotFoundError), os.scandir(folder) as entries:
        for entry in entries:
            name = prefix + entry.name
            if not entry.is_dir(follow_symlinks=False) or not os.access(entry, os.R_OK):
                names.add(name)
            elif name != _OWN:
                names |= _files(Path(entry), f"{name}/") or {f"{name}/"}
    return names


def _merge(source: Path, target: Path) -> None:
    """Move a folder's contents into another, the result last."""
    for path in sorted(source.iterdir(), key=lambda path: path.name == _RESULT):
        if path.name == _OWN:
            continue
        if path.is_dir() and (target / path.name).is_dir():
            _merge(path, target / path.name)
        else:
            path.replace(target / path.name)


def _parents(name: str) -> list[str]:
    return [name[:at] for at, letter in enumerate(name) if letter == "/"]


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
