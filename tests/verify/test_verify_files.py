"""Whole verifications, with the real jNeuroML."""

import json
import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pytest
from lxml import html
from small_models import event, flat

from nml_bridge import verify
from nml_bridge.engines.jneuroml import flat as flat_runner
from nml_bridge.formats.yaml import write_model
from nml_bridge.sources import load_model
from nml_bridge.testing import assert_equivalent, assert_round_trip
from nml_bridge.verify import sides
from nml_bridge.verify.traces import checks as traces
from nml_bridge.verify.traces.local_runs import grid_for
from nml_bridge.verify.traces.other_simulators import Oracles


def check(result, start):
    return next(item for item in result.checks if item.title.startswith(start))


@pytest.fixture
def without_java(monkeypatch):
    """Leaves out the checks that need jNeuroML, for tests of the others."""
    monkeypatch.setattr(traces.Runs, "completed", lambda self, planned: [])


@pytest.fixture(scope="module")
def squid(fixtures):
    return verify(fixtures / "LEMS_squid.xml", duration=20)


def test_a_source_agrees_with_all_its_translations(squid):
    assert (squid.verdict, squid.exit_status) == ("agree", 0)
    assert [item.verdict for item in squid.checks] == ["agree"] * 4
    assert "symbolically" in squid.checks[-1].summary


def test_step_error_is_large_and_halves_with_the_step(squid):
    source = squid.checks[0]
    v = source.variables[0]
    assert (v.name, v.unit, len(v.spikes.reference), len(v.spikes.candidate)) == ("v", "mV", 2, 2)
    assert v.largest_error > 5
    assert [item.step for item in source.refinements] == [0.01, 0.005]
    assert source.refinements[1].rmse["n"] / source.refinements[0].rmse["n"] == pytest.approx(0.5, abs=0.03)


def test_a_large_error_that_is_step_error_is_explained(squid):
    coarse, fine = (item.spike_shift["v"] for item in squid.checks[0].refinements)
    assert fine / coarse == pytest.approx(0.5, abs=0.05)
    assert f"moves a spike: by {coarse:.3g} ms at a step of 0.01 ms, and by {fine:.3g} ms" in str(squid)


def test_json_holds_every_figure_and_no_trace(squid):
    data = json.loads(json.dumps(squid.to_dict(), allow_nan=False))
    assert (data["verdict"], data["exit_status"]) == ("agree", 0)
    assert [item["kind"] for item in data["checks"]] == ["traces"] * 3 + ["equations"]
    v = data["checks"][0]["variables"][0]
    assert {"rmse", "largest_error", "correlation", "spikes", "diverges_at"} <= v.keys() and "curves" not in v


def test_the_page_is_self_contained_with_the_verdict_first(squid):
    page = html.fromstring(squid.to_html())
    assert page.xpath("//h1|//h2")[0].text == "The same model"
    assert page.xpath("//h2")[-1].text_content().startswith("agree Equations")
    assert len(page.xpath("//img")) == 6
    assert all(link.startswith("data:image/png") for link in page.xpath("//@src|//@href"))


def test_names_stay_text_in_the_page_and_in_a_notebook(without_java):
    hostile = "<script>alert(1)</script>$\\bad$"
    a, b = (flat(states={"x": f"-{rate}*x + sin(t); 1"}, name=hostile, duration=10) for rate in (1, 2))
    result = verify(a, b)
    for text in (result.to_html(), result._repr_html_()):
        assert html.fromstring(text).xpath("//script") == []
        assert hostile in html.fromstring(text).text_content()


def test_a_fault_in_flattening_is_told_from_step_error(fixtures, monkeypatch):
    def faulty(*arguments, **options):
        model = load_model(*arguments, **options)
        return model.set(g_k=model.parameters["g_k"].value * 1.001)

    monkeypatch.setattr(sides, "load_model", faulty)
    side = sides.load_side(fixtures / "LEMS_squid.xml", None, None, None)
    grid = grid_for(side.model.with_settings(duration=10).settings, True)
    runs = traces.Runs(grid, Oracles(ExitStack(), None), lambda fraction: None)
    [found] = runs.completed([runs.oracles.as_source(side, runs.local(side.model, ["v"]), None, None)])
    assert found.verdict == "differ"
    assert found.variables[0].diverges_at < 5
    assert len(found.refinements) == 3


def test_a_fault_in_the_generated_lems_is_found(monkeypatch):
    write = flat_runner.write_lems
    monkeypatch.setattr(flat_runner, "write_lems", lambda model: write(model.set(reset=-70.2)))
    model = flat({"reset": "-70 mV"}, states={"v": "(-40 - v)/10; -70 [mV]"}, duration=30)
    result = verify(replace(model, events={"spike": event("v > -50", "v = reset")}))
    assert [item.verdict for item in result.checks] == ["differ", "agree", "agree"]
    assert result.checks[0].variables[0].diverges_at == pytest.approx(10.986, abs=0.3)  # 10*ln(3)


def typed_q10(path, fixtures, old="", new=""):
    """The classic cell at a third of its speed, typed without units and with six digits."""
    text = (fixtures / "squid_typed.yaml").read_text()
    text = re.sub(r", unit: \w+|\n +unit: mV", "", text).replace("-54.387", "-54.3")
    text = re.sub(r'"(alpha_(\w)\*.*)"', r'"Q10*(\1)"', text).replace(
        "I_ext: {value: 100}", "Q10: {value: 0.333333}"
    )
    text = text.replace("(I_ext", "(Piecewise((80, (t >= 100) & (t < 200)), (0, True))")
    for gate, start in {"m": 0.052932, "h": 0.596121, "n": 0.317677}.items():
        text = text.replace(f"alpha_{gate}/(alpha_{gate} + beta_{gate})", str(start))
    assert old in text
    path.write_text(text.replace(old, new))
    return path


@pytest.fixture
def ex10(jar_examples):
    return jar_examples / "LEMSexamples" / "LEMS_NML2_Ex10_Q10.xml"


def test_a_typed_model_without_units_matches_its_source(command, ex10, fixtures, tmp_path):
    done = command("verify", ex10, typed_q10(tmp_path / "typed.yaml", fixtures), "--duration", "115ms")
    assert done.status == 0
    assert "typed.yaml gives no unit, so it is read in our unit system: v in mV" in done.out


@pytest.mark.parametrize(
    ("old", "new", "variable", "term"),
    [
        ("value: 360", "value: 363.6", "v", "g_K = 363.6 (LEMS_NML2_Ex10_Q10.xml:80 and typed.yaml:8)"),
        ("value: 0.333333", "value: 1", "m", "dm/dt"),
        ("v + 35", "v + 36", "h", "36` in beta_h"),
        ("value: 3}", "value: 3.003}", "v", "g_L"),
    ],
)
def test_a_small_change_is_named_with_its_first_divergence(
    ex10, fixtures, tmp_path, without_java, old, new, variable, term
):
    result = verify(ex10, typed_q10(tmp_path / "typed.yaml", fixtures, old, new))
    assert result.exit_status == 1
    assert re.search(rf"{variable} first diverges at t = [\d.]+ ms", result.summary)
    assert term in check(result, "Equations").summary


def test_a_change_that_starts_late_is_timed_there(ex10, fixtures, tmp_path, without_java):
    result = verify(ex10, typed_q10(tmp_path / "typed.yaml", fixtures, "(80,", "(80.8,"))
    assert 100 <= result.checks[0].variables[0].diverges_at < 103


def test_variables_are_matched_by_name_and_unit_not_by_position(fixtures, without_java):
    model = load_model(fixtures / "squid_typed.yaml")
    assert verify(model, replace(model, states=dict(reversed(model.states.items())))).verdict == "agree"
    assert verify(model, model.renamed({"m": "h", "h": "m"})).verdict == "differ"
    renamed = verify(model, model.renamed({"m": "x", "h": "y", "n": "z", "v": "V"}))
    assert (renamed.verdict, check(renamed, "Equations").verdict) == ("agree", "agree")
    a, b = (flat(states={"x": f"-x; 1 [{unit}]"}) for unit in ("mV", "pA"))
    assert verify(a, b).exit_status == 3
    assert "in mV in model (first) but in pA" in verify(a, b).notes[0]


def test_a_part_that_only_one_model_has_leaves_it_undecided(without_java):
    one, two = (flat(states=dict.fromkeys(names, "sin(t); 0"), duration=10) for names in ("x", "xy"))
    assert verify(one, two).exit_status == verify(two, one).exit_status == 3


def test_flat_lines_prove_nothing(without_java):
    still = flat(states={"x": "x*(1 - x); 0"})
    assert "flat lines prove nothing" in verify(still, still).summary


@pytest.mark.parametrize(
    ("name", "edit", "drive"),
    [
        ("squid.cell.nml", "g_na", "current steps"),
        ("squid_k.channel.nml", "beta_n_rate", "a temperature that rises"),
    ],
)
def test_a_model_without_a_stimulus_is_driven(fixtures, tmp_path, name, edit, drive):
    model = load_model(fixtures / name)
    (tmp_path / "edited.yaml").write_text(write_model(model.set({edit: model.parameters[edit].value * 1.01})))
    result = verify(fixtures / name, tmp_path / "edited.yaml", duration=20)
    assert drive in result.notes[0]
    assert [item.verdict for item in result.checks] == ["differ", "differ", "agree", "agree"]
    assert check(result, name).variables[0].correlation > 0.99


def test_a_network_without_an_input_is_driven_and_options_reach_the_source(workdir, edit):
    edit("squid.net.nml", '<explicitInput target="axon[0]" input="pulse"/>', "")
    result = verify(Path("LEMS_squid.xml"), duration=20, temperature="15degC", values={"g_k": 300})
    assert result.verdict == "agree"
    assert "current steps" in result.notes[0]
    assert all(item.variables[0].spikes.candidate for item in result.checks[:3])


def test_a_calcium_gated_channel_gets_calcium_steps(without_java):
    a, b = (
        flat({"v": "-65 mV", "caConc": "5e-5 mM"}, states={"z": f"({rate})/5 - z/5; 0.5"}, duration=50)
        for rate in ("caConc/(caConc + 5e-5)", "0.5")
    )
    assert [item.verdict for item in verify(a, b).checks] == ["differ", "differ"]


def test_a_temperature_that_does_not_apply_stays_out_of_the_source(jar_examples):
    tissue = sides.load_side(
        jar_examples / "LEMSexamples" / "LEMS_NML2_Ex17_Tissue.xml", None, None, "30degC"
    )
    assert (
        "networkWithTemperature"
        not in Oracles(ExitStack(), None).source(tissue).job(tissue.model, ["v"], None).lems
    )


def test_random_sources_are_not_compared_point_by_point():
    noisy = flat(states={"x": "random(1) - x; 0", "y": "1 - y; 0"}, duration=10)
    result = verify(noisy)
    assert result.exit_status == 3
    assert "random sources act on x, which cannot be compared point by point" in result.summary
    assert {item.name: item.verdict for item in result.checks[0].variables} == {
        "x": "undecided",
        "y": "agree",
    }


def test_chaos_is_undecided_and_never_a_difference():
    lorenz = {"x": "10*(y - x); 1", "y": "x*(28 - z) - y; 1", "z": "x*y - 8/3*z; 20"}
    model = flat(states=lorenz, step=0.005, duration=30)
    result = verify(model, model)
    assert result.exit_status == 3
    assert "chaos" in result.summary


def test_a_run_that_jneuroml_does_not_finish_is_undecided(fixtures):
    result = verify(fixtures / "squid_typed.yaml", time_limit=0.05)
    assert result.exit_status == 3
    assert "time limit" in result.summary


def test_an_endless_run_is_refused_at_once(command, fixtures):
    done = command("verify", fixtures / "squid_typed.yaml", "--duration", "1e9ms")
    assert (done.status, "--equations-only" in done.err) == (2, True)


def test_equations_only_starts_no_java(fixtures, monkeypatch):
    monkeypatch.setattr("subprocess.Popen", None)
    assert_round_trip(fixtures / "LEMS_squid.xml", equations_only=True)
    assert len(verify(fixtures / "LEMS_squid.xml", equations_only=True).checks) == 1


def test_what_neuroml_cannot_hold_fails_the_round_trip(fixtures):
    with pytest.raises(AssertionError, match=r"initial value of m differs: .* 0.1 against 0.0529") as failure:
        assert_round_trip(load_model(fixtures / "squid_typed.yaml").set(m=0.1), equations_only=True)
    assert "on the way back" in str(failure.value)


def test_a_failed_assertion_names_the_term_and_the_parameter(fixtures):
    path = fixtures / "squid_typed.yaml"
    with pytest.raises(
        AssertionError, match=r"dv/dt differs: g_K is 360 nS against 363.6 nS \(squid_typed.yaml:8\)"
    ):
        assert_equivalent(path, load_model(path).set(g_K=363.6), equations_only=True)
    with pytest.raises(AssertionError, match="could not be shown"):
        assert_equivalent(
            *(flat(states={name: "1; 0", "x": "-x; 1"}).set({name: len(name)}) for name in ("a", "bb")),
            equations_only=True,
        )
