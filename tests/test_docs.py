"""The manual's shell and Python examples. Its Rust examples are doctests of smln-bench."""

import os
import re
import subprocess
import sys

import pytest

from support import ROOT, SMLN

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {
    f"{page.name}-{at}": example
    for page in PAGES
    for at, example in enumerate(re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.M | re.S))
}


def test_every_example_is_run():
    doctests = (ROOT / "smln-bench/src/lib.rs").read_text()
    assert {language for language, _ in EXAMPLES.values()} == {"sh", "python"}
    assert [page.name for page in PAGES if "```rust" in page.read_text() and f'/{page.name}"' not in doctests] == []


@pytest.mark.parametrize("language, code", EXAMPLES.values(), ids=EXAMPLES.keys())
def test_an_example_runs(language, code):
    paths = {"PATH": f"{SMLN.parent}:{os.environ['PATH']}", "PYTHONPATH": str(ROOT / "smln-py/python")}
    command = ["bash", "-euo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
    done = subprocess.run(
        [*command, code], env=os.environ | paths, capture_output=True, text=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0, done.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)
