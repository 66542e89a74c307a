"""Summaries and pictures of a cell with a morphology."""

import math
from dataclasses import replace

import numpy as np
import pytest
from set_models import hh_cables

import nml_bridge
from nml_bridge import BridgeError, Trace
from nml_bridge.model.parsing import parse
from nml_bridge.model.variables import Derived
from nml_bridge.views.gates import channel_views
from nml_bridge.views.plots import plot_model, plot_trace
from nml_bridge.views.set_tables import densities


def test_inspect_gives_compartments_areas_and_densities_by_group(fixtures):
    rows = [line.split() for line in str(nml_bridge.inspect(fixtures / "branched_cell.yaml")).splitlines()]
    axon = math.pi * 200
    assert ["axon", "1", "9", f"{axon:.1f}", "0.0", "to", "200.0"] in rows
    assert ["g_na", "axon", "9", "300", "mS/cm2", f"{3 * axon:,.0f}", "nS"] in rows
    assert ["na", "na", "50", "mV", "m^3", "h"] in rows


def test_a_gradient_among_the_equations_is_shown_in_place_of_its_peak():
    model = hh_cables()
    gradient = Derived(parse("g_k*area/1256.6370614359173"), model.dimension_of("g_k"), over="compartments")
    found = densities(replace(model, derived={**model.derived, "g_scaled": gradient}))
    assert list(found) == ["g_na", "g_leak", "g_scaled"]
    assert found["g_scaled"].column[0] == pytest.approx(36)


def test_a_notebook_shows_sums_and_sets():
    shown = hh_cables()._repr_latex_()
    assert r"\sum} i_{\mathrm{syn}}" in shown
    assert r"\text{after } {\mathit{spike}}^{\mathrm{pre}} \qquad \text{over } \mathrm{synapses}" in shown
    assert "| hot | 8 |" in nml_bridge.inspect(hh_cables())._repr_markdown_()


def test_the_morphology_is_coloured_by_a_density_and_grey_without_it(drawn, workdir):
    plot_model(hh_cables(), [], workdir / "cell.png", "g_na")
    grey, coloured = drawn[0].collections
    assert len(grey.get_segments()) == 3
    expected = [120, *120 * np.exp(-(20 + 200 * np.array([1, 3, 5]) / 6) / 400)]
    assert sorted(coloured.get_array(), reverse=True) == pytest.approx(expected)
    assert (drawn[0].get_xlabel(), drawn[0].get_title()) == ("x (um)", "g_na\n(mS_per_cm2)")


def test_by_default_each_density_has_a_panel_above_the_gates(drawn, workdir):
    plot_model(hh_cables(), channel_views(hh_cables()), workdir / "cell.png")
    assert [title.split()[0] for axes in drawn if (title := axes.get_title("left") + axes.get_title())] == [
        "g_na",
        "g_k",
        "g_leak",
        "na",
        "k",
    ]


@pytest.mark.parametrize(
    ("colour", "cause"), [("g_n", "did you mean"), ("weight", "no value in compartments")]
)
def test_a_colour_must_lie_on_compartments(colour, cause, workdir):
    with pytest.raises(BridgeError, match=cause):
        plot_model(hh_cables(), [], workdir / "cell.png", colour)


def test_many_compartments_are_drawn_against_distance_along_the_longest_path(drawn, workdir):
    model, time = hh_cables(), np.arange(4.0)
    columns = {f"v@{label}": time + n for n, label in enumerate(model.layout.labels("compartments")[:7])}
    plot_trace(Trace(time, columns, dict.fromkeys(columns, "mV")), model, workdir / "t.png")
    curves, image, extremes = drawn
    assert curves.get_title("left") == "v of cell 0, on the way to left"
    assert image.collections[0].get_array()[:, 0].tolist() == [0, 1, 2, 3, 4, 5]
    assert image.get_ylim() == pytest.approx((0, 220 + math.hypot(100, 100)))
    assert extremes.lines[0].get_ydata().tolist() == [3, 4, 5, 6, 7, 8, 9]
