"""Checks the public API in the pages of `cargo doc`, which show what users see and leave out what is hidden.

Each crate's front page has an example, each function that can fail says when, and no signature names a type that has
no page. clippy's `missing_errors_doc` cannot tell the crates' `internal` modules from their public API.
"""

from __future__ import annotations

import html
import re
import sys
from collections.abc import Iterator
from pathlib import Path

CRATES = ["smln_blas", "smln_codec", "smln_core", "smln_faer", "smln_io", "smln_stream"]
ROOT = Path(__file__).resolve().parent.parent
# What follows these on a page belongs to the traits that a type implements.
FOREIGN = re.compile(r'<h2 id="(trait-implementations|synthetic-implementations|foreign-impls|implementors)"')
SIGNATURE = re.compile(r'<(?:pre class="rust item-decl"|h4 class="code-header")>(.*?)</(?:pre|h4)>', re.DOTALL)


def text_of(markup: str) -> str:
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


def items(page: Path) -> Iterator[tuple[str, str]]:
    """Each signature on a page, with the description that follows it."""
    parts = SIGNATURE.split(FOREIGN.split(page.read_text())[0])[1:]
    for signature, description in zip(parts[::2], parts[1::2], strict=True):
        yield text_of(signature), description


def hidden_types(pages: list[Path]) -> set[str]:
    """The types and traits that the crates define, and no page describes."""
    definition = re.compile(r"^pub (?:struct|enum|trait|type) (\w+)", re.MULTILINE)
    sources = [source for crate in CRATES for source in (ROOT / crate.replace("_", "-") / "src").rglob("*.rs")]
    defined = {name for source in sources for name in definition.findall(source.read_text())}
    return defined - {page.name.split(".")[1] for page in pages}


def faults(folder: Path) -> Iterator[str]:
    for crate in CRATES:
        if "rust-example-rendered" not in (folder / crate / "index.html").read_text():
            yield f"{crate}: its front page has no example"
    pages = [page for crate in CRATES for page in sorted((folder / crate).glob("*.*.html"))]
    hidden = hidden_types(pages)
    for page in pages:
        name = f"{page.parent.name}::{page.name.split('.')[1]}"
        for signature, description in items(page):
            is_function = re.match(r"(pub )?(const |unsafe )*fn ", signature)
            if is_function and re.search(r"-> Result\b", signature) and 'id="errors' not in description:
                yield f"{name}: no `# Errors` for {signature}"
            # A variant's own name is no type.
            types = signature if is_function else re.sub(r"(?:^|(?<=[{,] ))[A-Z]\w*", "", signature)
            for unknown in sorted(hidden.intersection(re.findall(r"\w+", types))):
                yield f"{name}: {unknown} is hidden, in {signature}"


if __name__ == "__main__":
    found = list(faults(Path(sys.argv[1])))
    sys.exit("\n".join(found) or None)
