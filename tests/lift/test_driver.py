"""The driver's loop, and each part of the read-back check without sets, by candidates that are made wrong."""

from dataclasses import replace

import pytest
from small_models import event, flat
from yaml_samples import SQUID, read

from nml_bridge.equivalence.comparison import Difference
from nml_bridge.equivalence.formulas.outcome import Outcome
from nml_bridge.errors import BridgeError, NotApplicable
from nml_bridge.lift import driver
from nml_bridge.lift.candidates import Accepted, check, first_exact
from nml_bridge.lift.driver import lift
from nml_bridge.lift.networks.fallback import blame, network_candidates
from nml_bridge.lift.request import prepare_request
from nml_bridge.lift.strategies import one_custom_type, standard_elements


def first_candidate(model):
    return next(standard_elements(prepare_request(model, False), ""))


def with_attribute(candidate, tag, attribute, value, within=""):
    """Change the first such element of the draft."""
    changed = []

    def change(item):
        if item.tag == tag and not changed:
            changed.append(item)
            return item.with_attributes(**{attribute: value})
        return item.with_children(map(change, item.children))

    elements = candidate.draft.elements
    elements |= {key: change(item) for key, item in elements.items() if within in item.id}
    assert changed
    return candidate


def messages(candidate):
    outcome = check(candidate)
    return "" if isinstance(outcome, Accepted) else " | ".join(item.message for item in outcome)


@pytest.fixture(scope="module")
def squid():
    return read(SQUID)


def test_a_strategy_is_told_how_its_candidate_differs_and_the_next_is_tried(squid):
    told = []

    def strategy():
        told.append((yield with_attribute(first_candidate(squid), "forwardRate", "rate", "7 per_ms")))
        told.append((yield first_candidate(squid)))

    accepted = first_exact(strategy())
    assert '"7 per_ms' not in accepted.text and "<cell " in accepted.text
    assert len(told) == 1 and told[0][0].kind == "derivative"


def test_a_strategy_that_yields_nothing_does_not_apply():
    assert first_exact(candidate for candidate in ()) is None


def failing_with(error):
    def strategy(request, reason):
        raise error
        yield

    return strategy


def test_the_first_reason_goes_into_the_notice_of_the_fallback(squid, monkeypatch):
    failures = [failing_with(NotApplicable(reason)) for reason in ("it is: odd", "so is this")]
    monkeypatch.setattr(driver, "STRATEGIES", (*failures, one_custom_type))
    assert lift(squid).notices == ("the model is written as one custom ComponentType, because it is: odd",)
    monkeypatch.setattr(driver, "STRATEGIES", failures)
    with pytest.raises(BridgeError, match="cannot be written as NeuroML exactly: it is: odd"):
        lift(squid)


@pytest.mark.parametrize(
    "error", [ZeroDivisionError(), RecursionError(), KeyError("m"), BridgeError("bad input")]
)
def test_no_other_exception_leads_to_a_fallback(squid, monkeypatch, error):
    monkeypatch.setattr(driver, "STRATEGIES", (failing_with(error), one_custom_type))
    with pytest.raises(type(error)):
        lift(squid)


@pytest.mark.parametrize(
    ("tag", "attribute", "value", "said"),
    [
        ("reverseRate", "scale", "-17 mV", "/dt is"),
        ("channelDensity", "erev", "1 mV", "dv/dt is"),
        ("initMembPotential", "value", "-64 mV", "'v' starts at"),
        ("channelDensity", "ionChannel", "nothing", "nothing"),
        ("gateHHrates", "id", "elsewhere", "has no counterpart"),
    ],
)
def test_a_fault_in_a_cell_is_found(squid, tag, attribute, value, said):
    assert messages(first_candidate(squid)) == ""
    assert said in messages(with_attribute(first_candidate(squid), tag, attribute, value))


def test_the_copy_of_a_shared_gate_is_checked_too():
    gate = "(1/(1 + exp(-(v + 40)/5)) - n)/2; 1/(1 + exp(-(v + 40)/5))"
    model = flat(
        {"C": "10 pF", "g_a": "3 nS", "g_b": "4 nS"},
        states={"v": "(g_a*n*(-80 - v) + g_b*n**2*(50 - v))/C; -65 [mV]", "n": gate},
    )
    assert messages(first_candidate(model)) == ""
    slower = with_attribute(first_candidate(model), "timeCourse", "tau", "3 ms", within="b_")
    assert "a copy of 'n' changes by" in messages(slower)
    shifted = with_attribute(first_candidate(model), "steadyState", "midpoint", "-41 mV", within="b_")
    assert "a copy of 'n' starts at" in messages(shifted)


def test_what_is_excused_for_the_refractory_step_must_be_equal_at_all_other_times():
    model = flat(
        {"C": "281 pF", "gL": "30 nS", "a": "4 nS", "b": "80 pA", "I": "900 pA"},
        states={
            "v": "(-gL*(v + 70) + gL*2*exp((v + 50)/2) - w + I)/C; -70 [mV]",
            "w": "(a*(v + 70) - w)/144; 0 [pA]",
        },
        events={"spike": event("v > -40", "v = -65; w = w + b")},
    )

    def as_adex():
        candidates = standard_elements(prepare_request(model, False), "")
        return next(candidate for candidate in candidates if candidate.draft.adds_refractory_step)

    assert "<adExIaFCell" in check(as_adex()).text
    for attribute, value, said in (("delT", "2.1 mV", "dv/dt is"), ("b", "81 pA", "what events make of w")):
        assert said in messages(with_attribute(as_adex(), "adExIaFCell", attribute, value))


def test_a_cell_that_cannot_be_written_ends_with_the_difference(squid):
    candidates = network_candidates(prepare_request(squid, False))
    next(candidates)
    with pytest.raises(NotApplicable, match=r"would change it \(dv/dt is 1 against 2\)"):
        candidates.send([Difference("derivative", "v", "dv/dt is 1 against 2")])


def test_a_synapse_is_suspected_before_its_cell_and_its_events_last(squid):
    draft = replace(first_candidate(squid).draft, owners={"v": "cell", "g": "synapse"}, attached={"g"})
    of_cell, of_synapse = Difference("derivative", "v", ""), Difference("derivative", "g", "")
    assert blame(draft, [of_cell, of_synapse]) == {"synapse"}
    assert blame(draft, [of_cell, replace(of_synapse, kind="event")]) == {"cell"}


@pytest.mark.parametrize("name", list(read(SQUID).parameters))
def test_a_parameter_of_zero_raises_no_arithmetic_error(name):
    try:
        assert lift(read(SQUID).set({name: 0})).neuroml
    except BridgeError as error:
        assert error.problems


def test_a_rate_that_cannot_be_shown_to_be_standard_keeps_its_formula_and_its_gate(squid):
    candidates = network_candidates(prepare_request(squid, False))
    assert "<ComponentType" not in check(next(candidates)).text
    text = check(candidates.send([Difference("derivative", "n", "", Outcome("undecided"))])).text
    assert (text.count("<gateHHrates"), text.count("<ComponentType ")) == (3, 2)
