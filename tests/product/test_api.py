"""The manual lists the public interface, its generated parts are up to date, and its links lead somewhere."""

import re

import click
import pytest

from arbor.cli import arbor as commands
from arbor.job.write import job_text
from tests.support.commands import arbor
from tests.support.forks import ROOT
from tools import manual

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "examples/README.md"]


@pytest.mark.parametrize("name", manual.PARTS)
def test_the_generated_parts_are_up_to_date(name):
    assert (manual.DOCS / name).read_text("utf-8") == manual.regenerated(name), "run tools/manual.py"


def test_the_deepest_tree_is_the_last_that_the_plan_accepts(tmp_path):
    depth = manual.deepest("dt", 1000)
    for more, status in ((0, 0), (1, 2)):
        (tmp_path / "job.toml").write_text(job_text(manual.job_of("dt", depth=depth + more)))
        arbor("plan", tmp_path / "job.toml", "--rows", 1000, status=status)


def test_every_command_is_listed():
    for name in commands.list_commands(click.Context(commands)):
        assert re.search(rf"`(arbor )?{name}`", (manual.DOCS / "api.md").read_text("utf-8")), name


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
