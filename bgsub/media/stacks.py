"""Clips held as one array: in memory, or in a NumPy or MATLAB file. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bgsub.arrays import Array
from bgsub.errors import InputError
from bgsub.media.decoding import decoding
from bgsub.media.layout import is_mask_name
from bgsub.media.limits import check_frame_size
from bgsub.media.stills import Picture
from bgsub.runtime.memory import require_memory

_CHANNELS = (1, 3, 4)
_MATLAB_LAYOUT = "height × width (× 3) × frames"
_NUMPY_LAYOUT = "frames × height × width (× 3)"
_SAVE_SMALLER = "save it as .npy, which is read a frame at a time, or save fewer frames"


def array_pictures(array: Array, name: object) -> list[Picture]:
    """List the frames of an array that is frames × height × width (× channels)."""
    array = _as_clip(array, name)
    return _pictures(len(array), array.__getitem__, name)


def mapped_pictures(mapped: np.memmap[Any, Any], path: Path) -> list[Picture]:
    """List the frames of an array on disk."""
    order: Any = "F" if np.isfortran(mapped) else "C"

    def read(index: int) -> Array:
        # Mapping it anew for each frame keeps the pages that were read from piling up in memory.
        with decoding(path):
            array = np.memmap(path, mapped.dtype, "r", mapped.offset, mapped.shape, order)
        return _as_clip(array, path)[index].copy()

    return _pictures(len(_as_clip(mapped, path)), read, path)


def npy_pictures(path: Path) -> list[Picture]:
    """List the frames of a .npy file, which stays on disk."""
    with decoding(path):
        with path.open("rb") as file:
            _check(*_npy_header(file), path, _NUMPY_LAYOUT, any_channels=True)
        return mapped_pictures(np.load(path, mmap_mode="r", allow_pickle=False), path)


def npz_pictures(path: Path) -> list[Picture]:
    """List the frames of the largest clip in a .npz file."""
    with decoding(path), zipfile.ZipFile(path) as archive:
        headers = {name: _npy_header(archive.open(name)) for name in archive.namelist()}
        name = _largest({name: shape for name, (shape, _) in headers.items()}, path, _NUMPY_LAYOUT)
        shape, dtype = headers[name]
        _check(shape, dtype, path, _NUMPY_LAYOUT, any_channels=True)
        require_memory(math.prod(shape) * dtype.itemsize, str(path), _SAVE_SMALLER)
        array = np.lib.format.read_array(archive.open(name), allow_pickle=False)
    return array_pictures(array, path)


def mat_pictures(path: Path, resources: ExitStack) -> list[Picture]:
    """List the frames of the largest clip in a MATLAB file."""
    import scipy.io

    with decoding(path):
        if scipy.io.matlab.matfile_version(path)[0] == 2:
            return _hdf5_pictures(path, resources)
        variables = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(path)}
        name = _largest(
            {name: shape for name, (shape, _) in variables.items()}, path, _MATLAB_LAYOUT
        )
        shape, kind = variables[name]
        check_frame_size(shape[1], shape[0], path)
        width = np.dtype(kind).itemsize if kind in np.sctypeDict else 1
        require_memory(2 * math.prod(shape) * width, str(path), _SAVE_SMALLER)
        array = scipy.io.loadmat(path, variable_names=[name])[name]
    array = array.transpose(_frames_first(array.shape))
    _check(array.shape, array.dtype, path, _MATLAB_LAYOUT)
    return array_pictures(array, path)


def _hdf5_pictures(path: Path, resources: ExitStack) -> list[Picture]:
    """Read MATLAB's version 7.3, which is HDF5 with the axes reversed."""
    import h5py

    file = resources.enter_context(h5py.File(path, "r"))
    shapes = {name: item.shape[::-1] for name, item in file.items() if hasattr(item, "shape")}
    name = _largest(shapes, path, _MATLAB_LAYOUT)
    shape = [shapes[name][axis] for axis in _frames_first(shapes[name])]
    _check(shape, file[name].dtype, path, _MATLAB_LAYOUT)
    channels_last = _frames_first(shapes[name])[0] != len(shape) - 1

    def read(index: int) -> Array:
        with decoding(path):
            return (file[name][:, index] if channels_last else file[name][index]).T

    return _pictures(shape[0], read, path)


def _pictures(count: int, read: Callable[[int], Array], name: object) -> list[Picture]:
    return [Picture(f"frame {at + 1} of {name}", partial(read, at)) for at in range(count)]


def _as_clip(array: Array, name: object) -> Array:
    if array.ndim == 4 and array.shape[3] not in _CHANNELS and array.shape[1] in _CHANNELS:
        array = np.moveaxis(array, 1, 3)  # as PyTorch has them
    _check(array.shape, array.dtype, name, _NUMPY_LAYOUT)
    return np.asarray(array)


def _frames_first(shape: Sequence[int]) -> tuple[int, ...]:
    """Return the order of axes that turns MATLAB's layout into NumPy's."""
    if len(shape) == 3:
        return (2, 0, 1)
    return (3, 0, 1, 2) if shape[2] in _CHANNELS else (2, 0, 1, 3)


def _largest(shapes: Mapping[str, Sequence[int]], path: Path, layout: str) -> str:
    """Name the largest array that could be a clip, if it is clear which was meant."""
    sizes = {name: math.prod(shape) for name, shape in shapes.items() if len(shape) in (3, 4)}
    largest = [name for name in sizes if sizes[name] == max(sizes.values())]
    largest = [name for name in largest if not is_mask_name(name)] or largest
    if len(largest) != 1:
        held = ", ".join(f"{name} ({_spell(shape)})" for name, shape in list(shapes.items())[:6])
        raise InputError(f"{path} holds {held or 'no array'}: save one array that is {layout}")
    return largest[0]


def _npy_header(file: Any) -> tuple[tuple[int, ...], np.dtype[Any]]:
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
        file
    )
    return shape, dtype


def _check(
    shape: Sequence[int],
    dtype: np.dtype[Any],
    name: object,
    layout: str,
    any_channels: bool = False,
) -> None:
    if dtype.kind not in "buif":
        raise InputError(f"{name} holds values of type {dtype}: give an array of real numbers")
    is_colour = len(shape) == 4 and (any_channels or shape[3] in _CHANNELS)
    if not (len(shape) == 3 or is_colour) or 0 in shape:
        raise InputError(f"{name} has the shape {_spell(shape)}: give an array that is {layout}")
    if len(shape) == 3 and shape[2] == 3 and min(shape[:2]) > 32:
        raise InputError(f"{name} looks like one colour picture: give an array that is {layout}")
    check_frame_size(shape[2], shape[1], name)


def _spell(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape)) or "()"
