"""Generated footage with visits at known frames, served on loopback as cameras serve it."""

import csv
import json
import queue
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import av
from scenes import as_bytes, crossing, empty_scene, with_square

PATIENCE = 120
"""Seconds. It only keeps a broken test from hanging."""


def visits(*starts, frames):
    """A clip in which a square crosses for 25 frames from each of these, counted from 1."""
    lefts = [None] * frames
    for start in starts:
        lefts[start - 1 : start + 24] = crossing(25, side=12)
    return as_bytes(with_square(empty_scene(frames), lefts, side=12)[0])


def rows_of(folder):
    with (folder / "events.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def pictures_in(path):
    with av.open(str(path)) as file:
        return [frame.to_ndarray(format="rgb24") for frame in file.decode(video=0)]


def shows_the_visit(path):
    return sum(
        (abs(p[26].astype(int) - (220, 200, 40)) < 30).all(1).any() for p in pictures_in(path)
    )


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def watching(*arguments):
    """Start `bgsub watch --json`, and yield its process, which gains `next_line`."""
    command = [sys.executable, "-m", "bgsub", "watch", "--json", *map(str, arguments)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, **pipes) as process:
        lines = queue.Queue()
        reader = threading.Thread(target=lambda: [*map(lines.put, process.stdout), lines.put(b"")])
        reader.start()
        process.next_line = lambda: json.loads(lines.get(timeout=PATIENCE) or process.stderr.read())
        try:
            yield process
        finally:
            process.kill()
            reader.join()


@contextmanager
def http_camera(*connections):
    """Serve each request with the next of these functions, and yield the host and port."""
    waiting = list(connections)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            with suppress(ConnectionError):
                waiting.pop(0)(self) if waiting else self.send_error(503)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def sending(pieces, kind="video/mp2t", pause=0.0, then=None):
    """Make a connection that sends these bytes, and then waits for an event or hangs up."""

    def serve(request):
        request.send_response(200)
        request.send_header("Content-Type", kind)
        request.end_headers()
        for piece in pieces:
            request.wfile.write(piece)
            time.sleep(pause)
        if then:
            then.wait(PATIENCE)

    return serve


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
