import io
import sys

import numpy as np
import pytest
from clips import base_clip

from bgsub.cli import _COMMANDS, main


def printed(monkeypatch, encoding, *arguments):
    """Return a command's exit code, and all that it writes to a file in an encoding."""
    file = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", file)
    monkeypatch.setattr(sys, "stderr", file)
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    return stop.value.code, file.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["cp437", "koi8-r"])
@pytest.mark.parametrize("command", _COMMANDS)
def test_help_in_a_legacy_code_page(monkeypatch, encoding, command):
    code, text = printed(monkeypatch, encoding, command, "--help")
    assert (code, "Usage" in text, "\\u" in text) == (0, True, False)


def test_what_the_code_page_lacks_is_spelled_out(monkeypatch, tmp_path):
    np.save(path := tmp_path / "двор é 影.npy", base_clip(8)[0])
    flags = "--preset", "paper", "--write", "none", "--out", str(tmp_path / "out")
    code, text = printed(monkeypatch, "cp1251", "run", str(path), *flags)
    assert (code, "двор e \\u5f71, frames 1 to 8, 64 x 48" in text) == (0, True)
