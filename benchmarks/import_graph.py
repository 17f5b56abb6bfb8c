"""Prints which folder imports which, for Graphviz.

python benchmarks/import_graph.py | tred | dot -Tpng -o docs/images/imports.png
"""

import ast
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ["dro_edl_gym", "controllers/dro_edl_controllers", "perception/dro_edl_perception"]
Module = tuple[str, ...]


def own_imports(package: Path) -> Iterator[tuple[Module, Module]]:
    """Each import within a package, as the two modules' paths in it. Lazy ones count too."""
    for file in package.rglob("*.py"):
        importer = file.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                targets = [[*alias.name.split("."), "__init__"] for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                if node.level or not node.module:
                    raise ValueError(f"{file} has a relative import")
                targets = [[*node.module.split("."), alias.name] for alias in node.names]
            else:
                continue
            for top, *module, name in targets:
                if top == package.name:
                    place = package.joinpath(*module, name)
                    is_module = place.is_dir() or place.with_suffix(".py").exists()
                    yield importer, (*module, name if is_module else "__init__")


def cluster(package: Path) -> Iterator[str]:
    folders = {file.parent.name for file in package.glob("*/__init__.py")}
    edges = {(importer[0], imported[0]) for importer, imported in own_imports(package)}
    yield f'subgraph cluster_{package.name} {{ label="{package.name}"'
    yield from sorted(folders)
    yield from (f"{a} -> {b}" for a, b in sorted(edges) if a != b and {a, b} <= folders)
    yield "}"


def main() -> None:
    print("digraph { graph [fontname=Helvetica, color=gray, ranksep=0.25, dpi=72]")
    print('node [fontname=Helvetica, shape=box, height=0.3, style=filled, fillcolor="#e8f0fa"]')
    for package in PACKAGES:
        print(*cluster(ROOT / package), sep="\n")
    print("}")


if __name__ == "__main__":
    main()
