"""The manual's examples run, its links lead somewhere, and it names every flag."""

import re
import shlex
from pathlib import Path

import click
import pytest

from bgsub.cli import cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted(ROOT.glob("docs/*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = "\n".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("bgsub ")]


def pages_with(find):
    return pytest.mark.parametrize("page", [p for p in PAGES if find(p)], ids=lambda p: p.name)


@pages_with(lambda page: blocks(page, "python"))
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert names.keys() > {"__builtins__"}


@pages_with(commands)
def test_commands_run_on_the_demo_and_parse_otherwise(page, bgsub):
    for words in commands(page):
        code, _, errors = bgsub(*words) if "demo" in words else bgsub(*words, "--help")
        assert code == 0, (words, errors)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_reference_names_every_flag():
    def flags(command):
        yield from (name for option in command.params for name in option.opts if "--" in name)
        if isinstance(command, click.Group):
            for name in command.list_commands(None):
                yield from flags(command.get_command(None, name))

    named = re.findall(r"--[a-z-]+", text_of(ROOT / "docs/commands.md").replace("--no-", "--"))
    assert set(flags(cli)) <= set(named)
