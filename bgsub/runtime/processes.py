"""Worker processes, which run picklable calls free of this process's GIL.

Each is a new interpreter, and not a fork or a child of `multiprocessing`. So it runs nothing of the
user's script, and is safe from any thread, a notebook or a Dask worker. Calls and results go
through unnamed files in shared memory, and a byte on a socket says that one is ready. A worker ends
when that socket closes, so a kill leaves neither a process nor a file.
"""

import gc
import importlib
import io
import mmap
import os
import pickle
import socket
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from itertools import cycle, pairwise
from typing import Any, TypeAlias, TypeVar

import numpy as np

from bgsub.arrays import Array
from bgsub.runtime.resources import available_memory
from bgsub.runtime.workers import serial_libraries

Result = TypeVar("Result")
Arrays: TypeAlias = dict[int, Array]
"""The large arrays of a message, by keys that both processes know."""

SLOTS = 4
"""The calls that a worker holds, so that it stays busy while this process does other work."""
_MOST_PROCESSES = 7
"""The process that reads and writes the frames cannot keep more of them busy."""
_BYTES_PER_PROCESS = 10**9
"""The free memory that each worker asks for. It takes about a third of this."""
_LARGE_BYTES = 4096
"""Smaller arrays are quicker to send again than to keep track of."""
_HEAP_BYTES = 30_000_000
"""glibc then keeps a frame's arrays in its heap, and does not fault new pages in for each."""


class WorkerProcess:
    """One worker. If it dies, or a call raises there, its calls are cancelled."""

    def __init__(self, module: str) -> None:
        """Start it, without waiting for it to import `module`."""
        self._lock, self._held = threading.RLock(), Arrays()
        self._calls: deque[tuple[Future[Any], _Slot, Arrays]] = deque()
        self._is_ready, self._parent = False, os.getpid()
        with ExitStack() as resources:
            self._socket, theirs = map(resources.enter_context, socket.socketpair())
            slots = [_shared_file() for _ in range(SLOTS)]
            for slot in slots:
                resources.callback(os.close, slot)
            self._slots, files = cycle([_Slot(slot) for slot in slots]), [theirs.fileno(), *slots]
            heap = dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TOP_PAD_"), str(_HEAP_BYTES))
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, module, *map(str, files)],
                env=heap
                | dict(
                    os.environ,
                    OPENBLAS_NUM_THREADS="1",
                    PYTHONPATH=os.pathsep.join(map(str, sys.path)),
                ),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=files,
                start_new_session=True,  # Ctrl-C is for this process to report.
            )
            theirs.close()
            self._resources = resources.pop_all()

    @property
    def load(self) -> int:
        """The calls whose results have not been collected."""
        return len(self._calls)

    def offer(self, make_call: Callable[[], Callable[[], Result]]) -> Future[Result] | None:
        """Start a call, unless the worker is loading, busy or dead.

        The call must change no argument, since the arrays of the last call are not sent again.
        """
        if os.getpid() != self._parent:  # A fork must not take its parent's results.
            return None
        with self._lock, self._closed_on_failure():
            while self._receive(socket.MSG_DONTWAIT):
                pass
            if self._is_ready and len(self._calls) < SLOTS:
                future, slot = Future[Result](), next(self._slots)
                self._held = slot.write(make_call(), self._held)
                self._calls.append((future, slot, self._held))
                self._socket.sendall(b".")
                return future
        return None

    def wait(self, future: Future[Any]) -> None:
        """Return once a call is done or cancelled. Only this and `offer` collect results."""
        with self._lock, self._closed_on_failure():
            while not future.done():
                self._receive(0)

    def close(self) -> None:
        self._process.kill()  # It wakes any thread that waits, and so frees the lock.
        with self._lock:
            self._process.wait()
            self._resources.close()
            while self._calls:
                self._calls.pop()[0].cancel()
            self._slots, self._held = cycle(()), {}

    def _receive(self, flags: int) -> bool:
        """Take the worker's next byte, if there is one. Its first says that it has loaded."""
        try:
            if not self._socket.recv(1, flags):
                raise ConnectionError
        except BlockingIOError:
            return False
        if self._is_ready:
            future, slot, sent = self._calls[0]
            future.set_result(slot.read(sent)[0])
            self._calls.popleft()
        self._is_ready = True
        return True

    @contextmanager
    def _closed_on_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            self.close()


def started(call: Callable[[], Result], processes: Sequence[WorkerProcess]) -> Callable[[], Result]:
    """Offer a call to the least busy worker. The function returned waits for it, or makes it."""
    process = min(processes, key=lambda each: each.load, default=None)
    future = process and process.offer(lambda: call)

    def result() -> Result:
        if process and future:
            process.wait(future)
        return future.result() if future and not future.cancelled() else call()

    return result


def start_processes(count: int, module: str) -> list[WorkerProcess]:
    """Start up to `count` workers, as far as the system allows."""
    processes: list[WorkerProcess] = []
    count = min(count, _MOST_PROCESSES, available_memory() // _BYTES_PER_PROCESS)
    # A frozen program is no interpreter, and Windows cannot hand files on in this way.
    if os.name == "posix" and sys.executable and not getattr(sys, "frozen", False):
        with suppress(OSError):
            processes.extend(WorkerProcess(module) for _ in range(count))
    return processes


class _Pickler(pickle.Pickler):
    """Puts a key in the place of each large array."""

    def __init__(self, file: io.BytesIO, known: Arrays) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.arrays = Arrays()
        self._keys = {id(array): key for key, array in known.items()}
        self._unused = 1 + max(known, default=0)

    def persistent_id(self, value: object) -> int | None:
        if type(value) is not np.ndarray or value.nbytes < _LARGE_BYTES:
            return None
        key = self._keys.setdefault(id(value), self._unused + len(self._keys))
        self.arrays[key] = value
        return key


class _Unpickler(pickle.Unpickler):
    def __init__(self, structure: bytes, arrays: Arrays) -> None:
        super().__init__(io.BytesIO(structure))
        self._arrays = arrays

    def persistent_load(self, key: int) -> Array:
        return self._arrays[key]


def _shared_file() -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create("bgsub")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


class _Slot:
    """Shared memory for one message: a call, and then its result. It grows as they need."""

    def __init__(self, file: int) -> None:
        self._file, self._bytes = file, np.empty(0, np.uint8)

    def write(self, message: object, known: Arrays) -> Arrays:
        """Write a message, less the arrays that the reader has, and return all of its arrays."""
        pickler = _Pickler(structure := io.BytesIO(), known)
        pickler.dump(message)
        contents = {key: None if key in known else each for key, each in pickler.arrays.items()}
        buffers: list[pickle.PickleBuffer] = []
        head = pickle.dumps((contents, structure.getvalue()), 5, buffer_callback=buffers.append)
        parts = [np.asarray(each) for each in (memoryview(head), *(b.raw() for b in buffers))]
        sizes = np.array([len(parts), *map(len, parts)], np.int64).view(np.uint8)
        if (needed := len(sizes) + sum(map(len, parts))) > os.fstat(self._file).st_size:
            os.ftruncate(self._file, 2 * needed)  # Pages take memory only once they are written.
        np.concatenate([sizes, *parts], out=self._mapped()[:needed])
        return pickler.arrays

    def read(self, known: Arrays) -> tuple[Any, Arrays]:
        """Return a copy of the message, and all of its arrays."""
        mapped = self._mapped()
        start = 8 * (1 + int(mapped[:8].view(np.int64)[0]))
        ends = start + mapped[8:start].view(np.int64).cumsum()
        head, *buffers = (mapped[a:b].copy() for a, b in pairwise([start, *ends.tolist()]))
        contents, structure = pickle.loads(head.data, buffers=buffers)
        arrays = {key: known[key] if each is None else each for key, each in contents.items()}
        return _Unpickler(structure, arrays).load(), arrays

    def _mapped(self) -> Array:
        if (size := os.fstat(self._file).st_size) > len(self._bytes):
            self._bytes = np.frombuffer(mmap.mmap(self._file, size), np.uint8)
        return self._bytes


def _serve(module: str, channel: str, *slots: str) -> None:
    gc.disable()  # Collecting during the imports would take a tenth of their time.
    importlib.import_module(module)
    gc.freeze()
    gc.enable()
    held = Arrays()
    with socket.socket(fileno=int(channel)) as parent, serial_libraries():
        for slot in cycle([_Slot(int(slot)) for slot in slots]):
            parent.sendall(b".")
            if not parent.recv(1):
                return
            function, held = slot.read(held)
            slot.write(function(), held)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
