"""The manual's examples run, each page in a folder of its own, and what it points to exists."""

import re
import shlex
import tomllib

import pytest
from helpers import ROOT, cli, write
from interface import command_options

from pycosim import blocks

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
CODE_BLOCK = re.compile(r"^```(\w+)(?: title=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)
PATH_IN_PROJECT = re.compile(r"`((?:pycosim|modelica|experiments|tests|docs|benchmarks)/[\w./-]+)`")


def text_of(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if CODE_BLOCK.search(text_of(page))], ids=name_of)
def test_the_examples_run(page):
    names = {}
    for language, title, code in CODE_BLOCK.findall(text_of(page)):
        if title:
            assert f"`{title}`" in text_of(page), "the reader is not told the file's name"
            write(title, code)
        elif language == "toml":
            tomllib.loads(code)
        elif language == "python":
            exec(code, names)
        elif language == "console":
            for line in code.replace("\\\n", "").splitlines():
                cli(*shlex.split(line)[1:])


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_and_paths_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text_of(page)):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    paths = PATH_IN_PROJECT.findall(text_of(page))
    assert [path for path in paths if not (ROOT / path).exists() and not re.search(r"-v\d$", path)] == []


def test_the_pages_that_the_code_names_exist():
    named = {page for path in (ROOT / "pycosim").rglob("*.py") for page in re.findall(r"docs/\S+\.md", text_of(path))}
    assert named and [page for page in named if not (ROOT / page).exists()] == []


def test_every_block_and_command_is_in_the_manual():
    about_blocks = text_of(DOCS / "reference" / "blocks.md")
    assert [name for name in blocks.__all__ if f"`{name}`" not in about_blocks] == []
    about_commands = text_of(DOCS / "reference" / "commands.md")
    assert [name for name in command_options() if f"| `{name}" not in about_commands] == []
