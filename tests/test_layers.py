"""Imports point one way, from the command down to the model, also among the subfolders of a folder."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import nml_bridge

# By folder, its parts from the top down. A module that is not listed lies above all of its folder's layers.
LAYERS = {
    "": [
        {"__main__"},
        {"cli", "testing"},
        {"api"},
        {"verify", "views"},
        {"engines", "experiments"},
        {"sources", "sweep_grid", "simulate", "lift"},
        {"harness"},
        {"flatten"},
        {"formats", "flat_yaml"},
        {"equivalence"},
        {"biophysics"},
        {"sets"},
        {"algebra"},
        {"model"},
        {"morphology"},
        {"spreadsheets"},
        {"files"},
        {"errors"},
        {"limits", "memory", "graphs", "fresh_names"},
    ],
    "lift": [
        {"driver"},
        {"strategies"},
        {"networks", "parts"},
        {"cells", "candidates", "request", "lifted"},
        {"check"},
        {"emit"},
        {"restore"},
    ],
    "simulate": [{"kernel"}, {"lowering"}, {"methods", "recording"}],
    "engines": [{"neuron"}, {"jneuroml"}],
}
PACKAGE = Path(nml_bridge.__file__).parent
MODULES = {
    path.relative_to(PACKAGE).with_suffix("").parts: path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imports_of(path):
    """Each module that it imports, wherever the statement stands."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for package, *steps in (f"{prefix}{alias.name}".split(".") for alias in node.names):
                candidates = [(*steps,), (*steps, "__init__"), (*steps[:-1],), (*steps[:-1], "__init__")]
                if package == "nml_bridge" and (found := [c for c in candidates if c in MODULES]):
                    yield found[0]


IMPORTS = {module: set(imports_of(path)) for module, path in MODULES.items()}


def depth(folder, part):
    return next((number for number, layer in enumerate(LAYERS.get(folder, ())) if part in layer), -1)


def is_upward(user, used):
    fork = next((n for n, (a, b) in enumerate(zip(user, used, strict=False)) if a != b), None)
    if fork is None:
        return False
    above, below = (depth("/".join(user[:fork]), module[fork]) for module in (user, used))
    return below <= above and above >= 0


def test_every_top_level_part_has_a_layer():
    assert [module for module in MODULES if depth("", module[0]) < 0] == []


def test_each_part_imports_only_from_layers_below_it():
    assert [(user, used) for user, uses in IMPORTS.items() for used in uses if is_upward(user, used)] == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: uses - {module} for module, uses in IMPORTS.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)
