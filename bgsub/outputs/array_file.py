"""arrays.npz, written without holding the frames in memory."""

import shutil
import tempfile
import zipfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np

from bgsub.arrays import Array
from bgsub.errors import LimitError
from bgsub.outputs.base import Output
from bgsub.runtime.memory import size_text
from bgsub.separation.base import SeparatedFrame

Layers: TypeAlias = dict[str, Array]


class ArrayFile(Output[Layers]):
    """Stacks each layer along a first axis of frames.

    A zip takes one member at a time, and each starts with its length, so the layers wait in
    temporary files until the last frame.
    """

    def __init__(self, path: Path, expected_frames: int) -> None:
        self._path = path
        self._expected_frames = expected_frames
        self._frames = 0
        self._first: Layers = {}
        self._spools: dict[str, IO[bytes]] = {}
        self._open_files = ExitStack()

    def prepare(self, frame: SeparatedFrame) -> Layers:
        return {
            "foreground": frame.foreground,
            "mask": frame.mask,
            "background": frame.background,
            "number": np.array(frame.number, np.int64),
            "time": np.array(frame.time, np.float64),
        }

    def add(self, item: Layers) -> None:
        if not self._frames:
            self._start(item)
        for name, layer in item.items():
            self._spools[name].write(layer.tobytes())
        self._frames += 1

    def finish(self) -> None:
        with zipfile.ZipFile(self._path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, layer in self._first.items():
                # The other layers are mostly zero. This one would take long and barely shrink.
                entry = zipfile.ZipInfo(f"{name}.npy") if name == "background" else f"{name}.npy"
                shape = (self._frames, *layer.shape)
                header = {"descr": layer.dtype.str, "fortran_order": False, "shape": shape}
                with self._spools[name] as spool, archive.open(entry, "w", force_zip64=True) as npy:
                    np.lib.format.write_array_header_1_0(npy, header)
                    spool.seek(0)
                    shutil.copyfileobj(spool, npy)

    def close(self) -> None:
        with suppress(OSError):  # A full disk has already been reported.
            self._open_files.close()

    def _start(self, layers: Layers) -> None:
        folder = self._path.parent
        needed = self._expected_frames * sum(layer.nbytes for layer in layers.values())
        free = shutil.disk_usage(folder).free
        if needed > free:
            raise LimitError(
                f"{self._path.name} needs {size_text(needed)} of disk and {size_text(free)} "
                "is free: choose fewer --frames, or drop arrays from --write"
            )
        self._first = layers
        for name in layers:
            self._spools[name] = self._open_files.enter_context(tempfile.TemporaryFile(dir=folder))  # noqa: SIM115
