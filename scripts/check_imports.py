"""Checks that the imports of the Rust crates and of the Python package run one way.

- Modules that share a parent never import each other in a circle.
- A top-level folder imports only what the "It may import" sentence of its module doc allows.
- A crate names the module that defines a thing, since a re-export at its root would hide the import.
- Python's modules never import each other in a circle, even inside a function.

Usage: check_imports.py [WORKSPACE]
"""

from __future__ import annotations

import ast
import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

Module = tuple[str, ...]


def module_of(file: Path, source: Path) -> Module:
    parts = file.relative_to(source).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("lib", "main", "mod") else parts


def paths_in(file: Path) -> Iterator[list[str]]:
    """Each path that starts with `crate` or `super`, outside comments, macro bodies and tests."""
    code = re.sub(r"//.*", "", file.read_text()).split("#[cfg(test)]")[0]
    for prefix, group, name in re.findall(r"(?<![$\w:])((?:crate|super)::(?:\w+::)*)(?:\{([^;]*)\}|(\w+))", code):
        for item in group.split(",") if group else [name]:
            if rest := re.search(r"\w[\w:]*", item):
                yield (prefix + rest[0]).split("::")


def resolve(path: list[str], importer: Module) -> Module:
    base = () if path[0] == "crate" else importer[: len(importer) - path.count("super")]
    return base + tuple(part for part in path if part not in ("crate", "super"))


def allowed_imports(folder: Path) -> set[str] | None:
    """The folders that a module doc allows; None if it allows all."""
    doc = " ".join(re.findall(r"^//! ?(.*)", (folder / "mod.rs").read_text(), re.M))
    sentence = re.search(r"It (?:may import|imports no) [^.]*", doc)
    if sentence is None:
        raise SystemExit(f"{folder}/mod.rs does not say what it may import")
    return None if "every other" in sentence[0] else set(re.findall(r"`(\w+)`", sentence[0]))


def faults_of(source: Path) -> Iterator[str]:
    files = {module_of(file, source): file for file in sorted(source.rglob("*.rs")) if file.stem != "tests"}
    macros = {name for file in files.values() for name in re.findall(r"macro_rules! (\w+)", file.read_text())}
    allowed = {folder.name: allowed_imports(folder) for folder in source.iterdir() if folder.is_dir()}
    siblings: dict[Module, set[Module]] = {}
    for importer, file in files.items():
        for path in paths_in(file) if importer else ():
            target = resolve(path, importer)
            if target[:1] not in files and target[0] not in macros:
                yield f"{file}: {'::'.join(path)} goes through the crate's root; name the module that defines it"
            depth = next((at for at, (a, b) in enumerate(zip(importer, target, strict=False)) if a != b), None)
            if depth is None or target[: depth + 1] not in files:
                continue
            siblings.setdefault(importer[: depth + 1], set()).add(target[: depth + 1])
            folders = allowed.get(importer[0])
            if depth == 0 and folders is not None and target[0] not in folders:
                yield f"{file}: `{importer[0]}` may not import `{target[0]}`"
    try:
        graphlib.TopologicalSorter(siblings).prepare()
    except graphlib.CycleError as error:
        yield f"{source}: a circle of imports: " + " -> ".join("::".join(module) for module in error.args[1][::-1])


def python_imports(file: Path) -> Iterator[str]:
    """The package's own modules that a file imports anywhere."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            yield from [node.module] if node.module else (alias.name for alias in node.names)


def python_faults(package: Path) -> Iterator[str]:
    imports = {file.stem: set(python_imports(file)) for file in package.glob("*.py")}
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        yield f"{package}: a circle of imports: " + " -> ".join(error.args[1][::-1])


def main() -> None:
    workspace = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    faults = [fault for source in sorted(workspace.glob("smln-*/src")) for fault in faults_of(source)]
    faults.extend(python_faults(workspace / "smln-py/python/smln"))
    sys.exit("\n".join(dict.fromkeys(faults)) or 0)


if __name__ == "__main__":
    main()
