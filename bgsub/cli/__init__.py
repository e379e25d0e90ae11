"""The command line: one file a command, each of which parses, calls and prints."""

import gc
import glob
import importlib
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from bgsub.cli.terminal import spell_out_missing_letters
from bgsub.errors import BgsubError, SettingsError
from bgsub.runtime.text import without_secrets
from bgsub.version import __version__

_COMMANDS = ("run", "watch", "evaluate", "sweep", "batch", "reproduce", "data")


class _Commands(click.Group):
    """Loads a command's file only when it is needed, which keeps start-up short."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"bgsub.cli.{cmd_name}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="bgsub", message="%(prog)s %(version)s")
def cli() -> None:
    """Split video into background and moving foreground.

    \b
    Examples:
      bgsub run demo           try it on a generated clip
      bgsub run clip.mp4       masks, videos and a report in out/clip
      bgsub watch 0            events from a camera, as they happen
      bgsub run --help         every setting
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line, turning each known error into one line and an exit code."""
    gc.set_threshold(100_000)  # by default, collecting during the imports takes a tenth of a second
    # OpenBLAS's threads would spin for a tenth of a second as it loads, and after each call.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    spell_out_missing_letters()
    if arguments is None and sys.platform == "win32":
        arguments = [word for argument in sys.argv[1:] for word in _expanded(argument)]
    try:
        sys.exit(cli.main(arguments, prog_name="bgsub", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except SettingsError as error:
        _fail(str(error), 2)
    except BgsubError as error:
        _fail(str(error), 1)
    except MemoryError:
        _fail("the memory ran out: lower --scale, or choose fewer --frames", 1)
    except OSError as error:
        _fail(f"{error.filename or 'a file'}: {error.strerror or error}", 1)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", 130)


def _expanded(argument: str) -> list[str]:
    """Expand what Windows' shells leave to the program. Click would do so in a password too."""
    if "://" in argument:
        return [argument]
    pattern = os.path.expandvars(os.path.expanduser(argument))  # noqa: PTH111 - it may be no path
    return glob.glob(pattern, recursive=True) or [pattern]  # noqa: PTH207


def _fail(message: str, code: int) -> NoReturn:
    click.echo(f"error: {without_secrets(' '.join(message.splitlines()))}", err=True)
    sys.exit(code)
