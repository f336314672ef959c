"""The examples in the README and the manual run, each page in a folder of its own."""

import inspect
import re
import shlex
import tomllib

import pytest
from helpers import ROOT, cli, write

from pycosim import blocks

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, title, code in re.findall(r"^```(\w+)(?: title=(\S+))?\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if title:
            write(title, code)
        elif language == "toml":
            tomllib.loads(code)
        elif language == "python":
            exec(code, names)
        elif language == "console":
            for line in code.splitlines():
                cli(*shlex.split(line)[1:])
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", blocks.__all__)
def test_every_block_and_parameter_is_in_the_manual(name):
    text = (ROOT / "docs" / "blocks.md").read_text(encoding="utf-8")
    assert [
        word for word in (name, *inspect.signature(getattr(blocks, name)).parameters) if f"`{word}`" not in text
    ] == []
