"""All that a model can do is compared, and a difference is shown where its author wrote it."""

from dataclasses import replace
from pathlib import Path

import pytest
from small_models import event, flat

from nml_bridge import load, to_yaml, verify
from nml_bridge.model.flat import Column, OutputFile
from nml_bridge.verify.traces import checks as traces

SYNAPSE = '<neuroml id="s"><expOneSynapse id="s" gbase="1nS" erev="0mV" tauDecay="5ms"/></neuroml>'


def compared(a, b, **options):
    return verify(a, b, equations_only=True, **options)


def edited(name, old, new):
    """A copy of a file in the working directory."""
    text = Path(name).read_text()
    assert old in text
    Path("other_" + name).write_text(text.replace(old, new))
    return Path(name), Path("other_" + name)


def test_the_answer_comes_first_with_the_number_that_differs(workdir):
    lines = str(compared(*edited("squid_typed.yaml", "v + 35", "v + 36"))).splitlines()
    assert lines[0] == "Verdict: differ (squid_typed.yaml against other_squid_typed.yaml)"
    assert "dh/dt differs: `35` in beta_h" in lines[1]
    assert "`36` in beta_h = `1/(1 + exp(-(v + 36)/10))` (other_squid_typed.yaml:2" in lines[1]
    assert len(lines) == 4


def test_tables_are_shown_only_when_asked_for(fixtures):
    result = verify(fixtures / "squid_typed.yaml", equations_only=True)
    assert ("dm/dt" in str(result), "dm/dt" in result.text(verbose=True)) == (False, True)


def test_a_synapse_is_compared_by_its_response_to_a_spike(workdir):
    Path("s.nml").write_text(SYNAPSE)
    result = compared(*edited("s.nml", "1nS", "5nS"))
    assert "gbase is 1 nS against 5 nS (s.nml:1 and other_s.nml:1)" in result.summary
    assert compared(*edited("s.nml", "1nS", "0.001uS")).verdict == "agree"


def test_an_assumed_temperature_is_free_unless_the_user_gives_it(workdir):
    files = edited("squid_k.channel.nml", 'q10Factor="3"', 'q10Factor="1"')
    assert compared(*files).verdict == "differ"
    cell, typed = Path("squid.cell.nml"), load("squid_typed.yaml").set(I_ext=0)
    assert "only squid.cell.nml depends on 'temperature'" in compared(cell, typed).summary
    assert compared(cell, typed, temperature="6.3degC").verdict == "agree"


def test_free_parameters_must_still_have_one_value(fixtures):
    model = load(fixtures / "LEMS_squid.xml")
    assert "temperature is 10 degC" in compared(model, model.set(temperature=6.6)).summary


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("squid.cell.nml", 'spikeThresh value="0mV"', 'spikeThresh value="1mV"'),
        ("squid_k.channel.nml", "10pS", "11pS"),
    ],
)
def test_what_a_source_gives_out_counts_though_nothing_reads_it(workdir, name, old, new):
    source, other = edited(name, old, new)
    Path("other.yaml").write_text(to_yaml(other))
    assert compared(source, other).verdict == compared(source, Path("other.yaml")).verdict == "differ"
    assert (
        compared(
            *edited(
                name,
                "</neuroml>",
                '<pulseGenerator id="p" delay="1ms" duration="1ms" amplitude="1nA"/></neuroml>',
            )
        ).verdict
        == "agree"
    )


def gate(**derived):
    return flat({"v": "-65 mV"}, derived, {"n": "1/(1 + exp(-v/9)) - n; 0"})


def test_a_result_is_paired_under_any_name_or_else_named():
    assert compared(gate(fopen="n**4"), gate(share="n*n*n*n")).verdict == "agree"
    assert compared(gate(fopen="n**4"), gate(fopen="n**3")).verdict == "differ"
    for other in (gate(share="n**3"), gate()):
        for result in (compared(gate(fopen="n**4"), other), compared(other, gate(fopen="n**4"))):
            assert (result.verdict, "fopen" in str(result)) == ("undecided", True)
    readout = compared(gate(fopen="n**4"), gate(fopen="n**4", g="10*fopen"))
    assert (readout.verdict, readout.summary.endswith("gives it: g.")) == ("agree", True)


def test_an_event_that_only_emits_is_compared():
    quiet = flat(states={"v": "(-40 - v)/10; -60 [mV]"})
    early, late = (replace(quiet, events={f"at_{-x}": event(f"v > {x}")}) for x in (-50, -45))
    assert compared(early, early.renamed({"at_50": "spike"})).verdict == "agree"
    assert [compared(early, other).verdict for other in (late, quiet)] == ["differ", "undecided"]


def test_a_column_that_records_another_variable_differs(fixtures):
    model = load(fixtures / "squid_typed.yaml")
    a, b = (replace(model, outputs=(OutputFile("o", "o.dat", (Column("c", name),)),)) for name in "mh")
    assert compared(a, b).verdict == "differ"


def test_a_floor_under_a_concentration_is_part_of_the_model():
    pool = flat({"iCa": "0 pA"}, states={"ca": "iCa - ca; 1e-4 [mM]"})
    assert compared(pool, replace(pool, events={"floor": event("ca < 0", "ca = 0")})).verdict == "differ"


def test_quiet_traces_do_not_settle_undecided_equations(monkeypatch):
    monkeypatch.setattr(traces.Runs, "completed", lambda self, planned: [])
    a, b = (flat(states={"x": f"{rate} - x; 0"}) for rate in ("1", "Piecewise((2, sin(x) > 1.5), (1, True))"))
    result = verify(a, b)
    assert [check.verdict for check in result.checks] == ["agree", "undecided"]
    assert (result.exit_status, "the branch where 1.5 < sin(x)" in result.summary) == (3, True)


def test_a_dropped_channel_differs_though_its_gate_has_no_partner(workdir):
    line = next(
        line for line in Path("squid.cell.nml").read_text().splitlines() if 'ionChannel="squid_k"' in line
    )
    assert compared(*edited("squid.cell.nml", line, "")).verdict == "differ"


def test_of_several_parts_the_one_in_the_yaml_is_compared(workdir):
    Path("two.nml").write_text(SYNAPSE.replace("</n", '<gapJunction id="gap" conductance="1nS"/></n'))
    with pytest.warns(UserWarning):
        Path("two.yaml").write_text(to_yaml("two.nml"))
    result = compared(Path("two.nml"), Path("two.yaml"))
    assert (result.verdict, "the other parts of two.nml (gap)" in result.summary) == ("agree", True)
