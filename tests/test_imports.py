"""The lint that keeps imports running one way finds each kind of fault."""

import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT

SOUND = {
    "lib.rs": "pub use low::a::A;",
    "low/mod.rs": "//! It imports no other folder.",
    "low/a.rs": "// crate::high::c::C in a comment\npub struct A;",
    "low/b.rs": "use super::a::A;",
    "side/mod.rs": "//! It may import `low`.",
    "high/mod.rs": "//! It may import every other folder.",
    "../../smln-py/python/smln/a.py": "from . import b",
    "../../smln-py/python/smln/b.py": "import numpy",
    "high/c.rs": "use crate::low::{a::A, b};",
}


@pytest.mark.parametrize(
    "change, named",
    [
        ({}, ""),
        ({"low/a.rs": "use super::b::B;"}, "circle"),
        ({"low/a.rs": "fn f() { crate::low::b::g() }"}, "circle"),
        ({"low/b.rs": "use crate::{low::a, side::S};"}, "`low` may not import `side`"),
        ({"low/b.rs": "use crate::A;"}, "crate's root"),
        ({"../../smln-py/python/smln/b.py": "def f():\n    from .a import A"}, "circle"),
        ({"side/mod.rs": "//! A folder."}, "does not say what it may import"),
    ],
)
def test_faults_are_named(change, named):
    for name, code in (SOUND | change).items():
        path = Path("smln-x/src", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(code)
    done = subprocess.run([sys.executable, ROOT / "scripts/check_imports.py"], capture_output=True, text=True)
    assert done.returncode == bool(named) and named in done.stderr
