"""Putting a branch into words, such as `-40 < v <= 10`, for messages."""

from __future__ import annotations

from nml_bridge.equivalence.formulas.boxes import ABOVE, HIGHEST, LOWEST, Box, Form
from nml_bridge.equivalence.formulas.canonical import Space

_LONGEST, _DEEPEST = 120, 4


def box_text(space: Space, box: Box, depth: int = 0) -> str:
    sides = []
    for axis, low, high in box:
        name, atom = _atom_text(space, axis, depth).removeprefix("("), space.algebra.atoms[axis]
        name = name.removesuffix(")") if atom.kind == "sum" else name
        name = name if len(name) <= _LONGEST else name[:_LONGEST] + "..."
        if atom.kind == "variable" and space.variables[atom.name].is_switch:
            levels = [f"{x:g}" for x in space.variables[atom.name].stops if low < (x, 0) < high]
            sides.append(f"{name} = {' or '.join(levels)}")
        elif low[0] == high[0]:
            sides.append(f"{name} = {low[0]:.9g}")
        else:
            start = "" if low == LOWEST else f"{low[0]:.9g} {'<' if low[1] == ABOVE else '<='} "
            end = "" if high == HIGHEST else f" {'<=' if high[1] == ABOVE else '<'} {high[0]:.9g}"
            sides.append(start + name + end)
    return " and ".join(sides)


def _atom_text(space: Space, number: int, depth: int) -> str:
    atom = space.algebra.atoms[number]
    if not atom.args or depth > _DEEPEST:
        return atom.name or "..."
    inner = ", ".join(_form_text(space, form, depth + 1) for form in atom.args)
    return f"({inner})" if atom.kind == "sum" else f"{'pow' if atom.kind == '^' else atom.kind}({inner})"


def _form_text(space: Space, form: Form, depth: int) -> str:
    terms = []
    for (box, factors), coefficient in list(form.items())[:8]:
        parts = [f"{coefficient:.6g}"] if coefficient != 1 or not (factors or box) else []
        for number, power in factors:
            base = _atom_text(space, number, depth)
            parts.append(base if power == 1 else f"{base}**{power:g}")
        if box:
            parts.append(f"[{box_text(space, box, depth)}]")
        terms.append("*".join(parts))
    if len(form) > len(terms):
        terms.append("...")
    return " + ".join(terms).replace("+ -", "- ") or "0"
