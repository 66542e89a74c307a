"""With no edit the source returns, and after any edit the result flattens to the edited model."""

from dataclasses import replace

import pytest
from custom_cells import cells, plain, top_level
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from xml_samples import elements, flat
from yaml_samples import read, slopes

from nml_bridge.formats.yaml import write_model
from nml_bridge.lift.driver import lift
from nml_bridge.model.expr import ZERO, Num, add, mul, substitute
from nml_bridge.model.parsing import parse
from nml_bridge.model.variables import State

QUICK = settings(max_examples=15, phases=[Phase.generate])
NEW_GATE = State(parse("(1/(1 + exp(-(v + 35)/10)) - z)/40"), parse("1/(1 + exp(-(v + 35)/10))"))


def through_yaml(model):
    return read(write_model(model))


def assert_is_the_model(lifted, model):
    """Evaluated here, so that the comparison which `lift` relies on is not its own judge."""
    result = flat(lifted.neuroml)
    named = {state.origin: name for name, state in result.states.items()}
    pairs = {name: named[origin] for name, origin in lifted.origins.items()}
    assert pairs.keys() == model.states.keys() and len(elements(lifted.neuroml, "cell")) == 1
    for degrees, voltage in ((2, -71.3), (22, -33.1), (41, 12.9)):
        point = {name: 0.1 + 0.07 * n for n, name in enumerate(model.states)} | {"v": voltage, "caConc": 3e-4}
        warm = [m.set(temperature=degrees) if "temperature" in m.parameters else m for m in (model, result)]
        ours, theirs = slopes(warm[0], **point), slopes(warm[1], **{b: point[a] for a, b in pairs.items()})
        assert [theirs[b] for b in pairs.values()] == pytest.approx([ours[a] for a in pairs], rel=1e-9)


@QUICK
@given(cells())
def test_with_no_edit_the_source_returns(source):
    lifted = lift(through_yaml(flat(source)))
    assert (top_level(lifted.neuroml), lifted.notices) == (top_level(source), ())


@QUICK
@given(cells(), st.data())
def test_an_edited_value_changes_one_attribute_and_keeps_its_unit(source, data):
    model = flat(source)
    name = data.draw(st.sampled_from([name for name in model.parameters if name != "area"]))
    model = through_yaml(model.set({name: 1.02 * model.parameters[name].value + 0.01}))
    lifted = lift(model)
    before, after = (
        [value for item in sorted(elements(text)[1:], key=lambda e: e.tag) for _, value in plain(item)[1]]
        for text in (source, lifted.neuroml)
    )
    ((old, new),) = [pair for pair in zip(before, after, strict=True) if pair[0] != pair[1]]
    assert old[1] == new[1]
    assert_is_the_model(lifted, model)


@settings(QUICK, max_examples=30)
@given(cells(), st.data())
def test_an_edited_formula_leaves_all_but_its_own_part_untouched(source, data):
    model = flat(source)
    name = data.draw(st.sampled_from([*model.derived, *(name for name in model.states if name != "v")]))
    factor = data.draw(st.sampled_from([Num(1.3), parse("1 + 0.2/(1 + exp(v/30))")]))
    if name in model.derived:
        item = replace(model.derived[name], expression=mul(factor, model.derived[name].expression))
        model = replace(model, derived={**model.derived, name: item})
    else:
        item = replace(model.states[name], derivative=mul(factor, model.states[name].derivative))
        model = replace(model, states={**model.states, name: item})
    lifted = lift(model := through_yaml(model))
    assert_is_the_model(lifted, model)
    before, after = top_level(source), top_level(lifted.neuroml)
    changed = [key for key in before if before[key][0] != "ComponentType" and before[key] != after.get(key)]
    assert len([key for key in changed if key != "cell"]) <= 1 and after["spare"] == before["spare"]
    others = [
        {plain(gate) for gate in elements(text, "gate") if f"/{gate.id}/" not in item.origin}
        for text in (source, lifted.neuroml)
    ]
    assert others[0] <= others[1]


@QUICK
@given(cells(), st.sampled_from(["new current", "new gate", "no current", "new names"]))
def test_a_changed_set_of_variables_leaves_the_other_parts_untouched(source, edit):
    model, touched = flat(source), set()
    v = model.states["v"]
    if edit == "new current":
        v = replace(v, derivative=add(v.derivative, parse("7*z**2*(-90 - v)/C")))
        model, touched = replace(model, states={**model.states, "v": v, "z": NEW_GATE}), {"cell"}
    elif edit == "new gate":
        current = replace(model.derived["i_leak"], expression=parse("g_leak*z*(E_leak - v)"))
        model = replace(model, derived={**model.derived, "i_leak": current})
        model, touched = replace(model, states={**model.states, "z": NEW_GATE}), {"passive"}
    elif edit == "no current":
        v = replace(v, derivative=substitute(v.derivative, {"i_leak": ZERO}))
        model, touched = replace(model, states={**model.states, "v": v}), {"cell", "passive"}
    else:
        others = [name for name in (*model.parameters, *model.derived) if name != "temperature"]
        model = model.renamed({name: f"x{n}" for n, name in enumerate(others)})
    lifted = lift(model := through_yaml(model))
    assert_is_the_model(lifted, model)
    before, after = top_level(source), top_level(lifted.neuroml)
    assert {key for key in before if before[key] != after.get(key)} == touched
