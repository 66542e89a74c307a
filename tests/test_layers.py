"""Imports point one way, from the command down to the model."""

import ast
from pathlib import Path

import nml_bridge

LAYERS = [
    {"__main__"},
    {"cli", "testing"},
    {"api"},
    {"verify", "views"},
    {"sources", "value_sets", "simulate", "lift"},
    {"flatten"},
    {"lems", "flat_yaml"},
    {"model"},
    {"files"},
    {"errors"},
    {"limits", "memory"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
PACKAGE = Path(nml_bridge.__file__).parent


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for words in (f"{prefix}{alias.name}".split(".") for alias in node.names):
                if words[0] == "nml_bridge" and len(words) > 1 and words[1] in DEPTH:
                    yield words[1]


def test_each_part_imports_only_from_layers_below_it():
    modules = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"]
    parts = {path: path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in modules}
    assert set(parts.values()) == set(DEPTH)
    upward = {
        f"{path.relative_to(PACKAGE)} imports {used}"
        for path, part in parts.items()
        for used in imported_parts(path)
        if used != part and DEPTH[used] <= DEPTH[part]
    }
    assert upward == set()
