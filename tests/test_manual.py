"""The manual keeps up with the product."""

import re
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

from keeper.cli.app import COMMANDS
from keeper.config.settings import Settings

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text() for page in PAGES)


def keys(model):
    for name, field in model.model_fields.items():
        options = (field.annotation, *get_args(field.annotation))
        tables = [option for option in options if isinstance(option, type) and issubclass(option, BaseModel)]
        yield from keys(tables[0]) if tables else [name]


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_setting_and_command_has_a_row():
    first_cells = " ".join(re.findall(r"^\| (`[^|]+)\|", MANUAL, re.MULTILINE))
    listed = set(re.findall(r"(\w+)`", first_cells))
    assert {*keys(Settings), *(name for names in COMMANDS.values() for name in names)} <= listed


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(
        re.findall(r"\]\((.+?)\)", PAGES[0].read_text())
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
