"""What the documentation points to exists."""
import re

import pytest

from support.sandbox import SOURCE_TREE

PAGES = sorted([*SOURCE_TREE.glob("*.md"), *SOURCE_TREE.glob("docs/*.md")])
SOURCE_PATH = r"(?<![\w/.-])(?:backend|fs|tierd|tests|scripts|docs|man|\.ci)/[\w./*-]*[\w*]"
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_every_relative_link_leads_to_a_page_and_its_heading(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert broken == []


@each_page
def test_every_source_file_that_a_page_names_exists(page):
    """A C file may also be named by the end of its path. What `make` is given are no sources."""
    text = re.sub(r"^make -.*", "", page.read_text(), flags=re.M)
    patterns = re.findall(SOURCE_PATH, text)
    assert [pattern for pattern in patterns if not any(SOURCE_TREE.glob(pattern))] == []
    sources = [str(path) for top in ("backend", "fs", "tierd", "tests")
               for path in (SOURCE_TREE / top).rglob("*.[ch]")]
    assert [name for name in re.findall(r"`([\w/]+\.[ch])`", text)
            if not any(source.endswith(f"/{name}") for source in sources)] == []
