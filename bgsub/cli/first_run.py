"""A first run compiles its kernels: say so, count them, and let a second core share the work."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count

import click

from bgsub.runtime.progress import Progress, silent
from bgsub.runtime.workers import available_cores
from bgsub.settings.fields import Settings

_HELPER = [sys.executable, "-P", "-m", "bgsub.auto.warm_up"]


@contextmanager
def compiling(settings: Settings, quiet: bool, progress: Progress = silent) -> Iterator[None]:
    from bgsub.runtime.jit import compiling_notice

    kernels = count()
    wants_help = settings.preset != "paper" and (settings.threads or available_cores()) > 1

    def on_kernel() -> None:
        done = next(kernels)
        if not done and not quiet:
            click.echo("Compiling kernels; later runs will start sooner.", err=True)
        if not done and wants_help:
            with suppress(OSError):  # The run can do without.
                unheard = subprocess.DEVNULL
                helper = subprocess.Popen(_HELPER, stdin=unheard, stdout=unheard, stderr=unheard)
                started.enter_context(helper)
                started.callback(helper.kill)
        progress("compile", done, None)

    with ExitStack() as started, compiling_notice(on_kernel):
        yield
