"""docs/api.md lists the public interface, and all of it."""

import importlib
import re
from collections import defaultdict
from pathlib import Path

import click

from arbor.cli import arbor as commands

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "api.md").read_text()


def test_the_listed_names_exist_and_the_exported_ones_are_listed():
    listed = defaultdict(set)
    for module, names in re.findall(r"^\| `(arbor[\w.]*)` \| (.*?) \|", PAGE, re.MULTILINE):
        listed[module] |= set(re.findall(r"`(\w+)`", names))
    for module, names in listed.items():
        assert all(hasattr(importlib.import_module(module), name) for name in names), module
    for package in ("arbor", "arbor_protocols"):
        assert listed[package] == set(importlib.import_module(package).__all__)


def test_every_command_is_listed():
    for name in commands.list_commands(click.Context(commands)):
        assert re.search(rf"`(arbor )?{name}`", PAGE), name


def test_links_between_the_pages_lead_somewhere():
    pages = [DOCS.parent / "README.md", *DOCS.glob("*.md")]
    links = [page.parent / link for page in pages for link in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text())]
    assert links
    assert [link for link in links if not link.exists()] == []
