"""Structure is found by algebra in equations that were typed by hand."""

import math
import re

import pytest
from engine_runs import run_local
from xml_samples import elements, flat, number, schema_errors
from yaml_samples import SQUID, edited, read

from nml_bridge import verify
from nml_bridge.biophysics.channel_summary import find_channels
from nml_bridge.lift.driver import lift

MEMBRANE = "(I_ext - g_Na*m**3*h*(v - E_Na) - g_K*n**4*(v - E_K) - g_L*(v - E_L))/C"
ALPHA_M, BETA_M, BETA_H = "0.1*vtrap(-(v + 40), 10)", "4*exp(-(v + 65)/18)", "1/(1 + exp(-(v + 35)/10))"
GATE_N = "alpha_n*(1 - n) - beta_n*n"


def squid(*changes, parameters=(), derived=(), states=()):
    """The typed squid axon with replacements, and more entries given as `name: formula`."""
    text = edited(SQUID, *changes)
    text = text.replace("  parameters:\n", "  parameters:\n" + "".join(f"    {p}\n" for p in parameters))
    lines = "".join(
        f'    {n}:\n      equation: {{rhs: "{f}"}}\n' for n, f in (d.split(": ") for d in derived)
    )
    text = text.replace("  derived_variables:\n", "  derived_variables:\n" + lines)
    lines = "".join(
        f'    {n}:\n      equation: {{rhs: "{f}"}}\n      initial_value: "{x}"\n' for n, f, x in states
    )
    return read(text.replace("integration:", lines + "integration:"))


def structure(text):
    """Densities in mS/cm2, reversal potentials and gates, without any id."""
    channels = {item.id: item for item in elements(text, "ionChannelHH")}

    def gates(density):
        return sorted(
            (
                int(gate.get("instances")),
                *(
                    (p.get("type"), *(number(p, a) for a in ("rate", "midpoint", "scale")))
                    for p in gate.children
                ),
            )
            for gate in channels[density.get("ionChannel")].children
        )

    return sorted(
        (round(number(d, "condDensity") * 100, 9), number(d, "erev"), gates(d))
        for d in elements(text, "channelDensity")
    )


HODGKIN_HUXLEY = [
    (0.3, -54.387, []),
    (36, -77, [(4, ("HHExpLinearRate", 0.1, -55, 10), ("HHExpRate", 0.125, -65, -80))]),
    (
        120,
        50,
        [
            (1, ("HHExpRate", 0.07, -65, -20), ("HHSigmoidRate", 1, -35, 10)),
            (3, ("HHExpLinearRate", 1, -40, 10), ("HHExpRate", 4, -65, -18)),
        ],
    ),
]


def assert_classic(model):
    text = lift(model).neuroml
    assert structure(text) == HODGKIN_HUXLEY
    assert [number(pulse, "amplitude") for pulse in elements(text, "pulseGenerator")] == [100]
    assert (len(elements(text, "cell")), elements(text, "ComponentType"), schema_errors(text)) == (1, [], [])


def test_names_play_no_part():
    new = dict(
        zip(
            ["v", "m", "h", "n", "C", "I_ext", "g_Na", "g_K", "g_L", "E_Na", "E_K", "E_L"],
            ["n", "C", "v", "m", "h", "g_K", "a", "b", "c", "d", "e", "f"],
            strict=True,
        )
    )
    new |= {f"{rate}_{gate}": f"r{rate[0]}{gate}" for rate in ("alpha", "beta") for gate in "mhn"}
    assert_classic(read(re.sub(r"\w+", lambda word: new.get(word[0], word[0]), SQUID)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (MEMBRANE, "1/C*(g_Na*(E_Na - v)*h*m*m*m + (E_K - v)*(n**2)**2*g_K + (E_L - v)*g_L + I_ext)"),
        (
            MEMBRANE,
            "(I_ext + g_Na*m**3*h*E_Na + g_K*n**4*E_K + g_L*E_L - (g_Na*m**3*h + g_K*n**4 + g_L)*v)/C",
        ),
        (MEMBRANE, "-(g_Na*m**3*h*(v - E_Na) + g_K*n**4*(v - E_K))/C - g_L*(v - E_L)/C + I_ext/C"),
        (MEMBRANE, "(100 - 1200*m**3*h*(v - 50) - 360*n**4*(v + 77) - 3*(v + 54.387))/10"),
        (ALPHA_M, "0.1*(v + 40)/(1 - exp(-(v + 40)/10))"),
        (ALPHA_M, "Piecewise((1, Eq(v, -40)), (-0.1*(v + 40)/(exp(-0.1*(v + 40)) - 1), True))"),
        (
            ALPHA_M,
            "Piecewise((1 + (v + 40)/20, Abs(v + 40) < 1e-6), ((0.1*v + 4)/(1 - exp(-0.1*v - 4)), True))",
        ),
        (ALPHA_M, "(v + 40)*exp((v + 40)/10)/(10*exp((v + 40)/10) - 10)"),
        (BETA_M, "4/exp((65 + v)/18)"),
        (BETA_H, "0.5*(1 + tanh((v + 35)/20))"),
        (BETA_H, "2*exp(v/10)/(2*exp(v/10) + 2*exp(-3.5))"),
        (GATE_N, "alpha_n - (alpha_n + beta_n)*n"),
        (GATE_N, "(alpha_n/(alpha_n + beta_n) - n)*(beta_n + alpha_n)"),
        (GATE_N, "-(n - alpha_n/(alpha_n + beta_n))/(1/(alpha_n + beta_n))"),
    ],
)
def test_spelling_plays_no_part(old, new):
    assert_classic(squid(old, new))


def test_the_steady_state_form_of_the_membrane_equation():
    total = "g_total: g_Na*m**3*h + g_K*n**4 + g_L"
    rest = "v_inf: (g_Na*m**3*h*E_Na + g_K*n**4*E_K + g_L*E_L + I_ext)/g_total"
    assert_classic(squid(MEMBRANE, "(v_inf - v)/tau_v", derived=[total, rest, "tau_v: C/g_total"]))


def test_constants_multiplied_out_still_give_the_standard_rate():
    rate = elements(lift(squid(BETA_M, "0.108*exp(-0.0556*v)")).neuroml, "reverseRate")[0]
    assert [number(rate, a) for a in ("rate", "midpoint", "scale")] == pytest.approx([0.108, 0, -1 / 0.0556])


@pytest.mark.parametrize(
    "near_miss",
    [
        "Piecewise((1 + (v + 40)/20, -(v + 40)/10 < 1e-6), (0.1*(v + 40)/(1 - exp(-(v + 40)/10)), True))",
        "Piecewise((1, Abs(v + 40) < 0.1), (0.1*(v + 40)/(1 - exp(-(v + 40)/10)), True))",
        f"Min({ALPHA_M}, 9)",
        f"{ALPHA_M} + 1e-7",
    ],
)
def test_a_rate_that_only_resembles_a_standard_one_gets_a_type_of_its_own(near_miss):
    text = lift(squid(ALPHA_M, near_miss)).neuroml
    (kind,) = elements(text, "ComponentType")
    assert elements(text, "forwardRate")[0].get("type") == kind.get("name")
    assert (kind.get("extends"), schema_errors(text)) == ("baseVoltageDepRate", [])


N_INF = "1/(1 + exp(-(v + 50)/15))"


@pytest.mark.parametrize(
    ("equation", "start", "kind"),
    [
        (f"({N_INF} - n)/4", N_INF, "gateHHtauInf"),
        (f"({N_INF} - n)*cosh((v + 50)/30)", N_INF, "gateHHtauInf"),
        (f"({N_INF} - n)*(alpha_n + beta_n)", N_INF, "gateHHratesInf"),
        (
            "(alpha_n/(alpha_n + beta_n) - n)/Max(2, 1/(alpha_n + beta_n))",
            "alpha_n/(alpha_n + beta_n)",
            "gateHHratesTau",
        ),
    ],
)
def test_gates_in_inf_tau_and_mixed_form(equation, start, kind):
    lifted = lift(squid(GATE_N, equation, "value: alpha_n/(alpha_n + beta_n)", f"value: {start}"))
    assert [gate.id for gate in elements(lifted.neuroml, kind)] == ["n"]
    assert (lifted.reported, schema_errors(lifted.neuroml)) == (frozenset(), [])


@pytest.mark.parametrize("factor", ["m_inf**3", "(alpha_m/(alpha_m + beta_m))**3"])
def test_an_instantaneous_gate(factor):
    lifted = lift(squid("m**3", factor, derived=["m_inf: alpha_m/(alpha_m + beta_m)"]))
    assert [gate.get("instances") for gate in elements(lifted.neuroml, "gateHHInstantaneous")] == ["3"]
    assert any("the gate 'm' is left out" in notice for notice in lifted.notices)


@pytest.mark.parametrize(
    ("factor", "parameter"),
    [
        ("q10_correction(2.5, 279.45, warmth)", "warmth: 20 degC"),
        ("q10_correction(2.5, 6.3, warmth)", "warmth: 20"),
        ("2.5**((warmth - 6.3)/10)", "warmth: 20"),
    ],
)
def test_a_q10_factor_with_its_temperature(factor, parameter):
    text = lift(squid(GATE_N, f"phi*({GATE_N})", parameters=[parameter], derived=[f"phi: {factor}"])).neuroml
    (setting,), (network,) = elements(text, "q10ExpTemp"), elements(text, "network")
    assert (setting.get("q10Factor"), setting.get("experimentalTemp"), network.get("temperature")) == (
        "2.5",
        "6.3 degC",
        "20 degC",
    )


def test_a_plain_factor_inside_both_rates_is_a_fixed_q10():
    model = squid(ALPHA_M, f"speed*{ALPHA_M}", BETA_M, f"speed*{BETA_M}", parameters=["speed: 0.25"])
    text = lift(model).neuroml
    assert [setting.get("fixedQ10") for setting in elements(text, "q10Fixed")] == ["0.25"]
    assert number(elements(text, "reverseRate")[0], "rate") == 4


@pytest.mark.parametrize(
    ("stimulus", "expected"),
    [
        ("Piecewise((I_ext, (t > 5) & (t <= 25)), (0, True))", [("pulseGenerator", 5, 20, 100)]),
        (
            "I_ext*(Heaviside(t - 5) - Heaviside(t - 25))",
            [("pulseGenerator", 5, 1e9, 100), ("pulseGenerator", 25, 1e9, -100)],
        ),
        (
            "Piecewise((0, t < 5), (20, t < 9), (-7, t < 10), (0, True))",
            [("pulseGenerator", 5, 4, 20), ("pulseGenerator", 9, 1, -7)],
        ),
        ("Piecewise((2, t < 10), (3*(t - 10), t < 30), (2, True))", [("rampGenerator", 10, 20, 0, 60, 2)]),
        ("Piecewise((40*sin(0.5*(t - 4)), (t >= 4) & (t < 14)), (0, True))", [("sineGenerator", 4, 10, 40)]),
    ],
)
def test_stimuli(stimulus, expected):
    text = lift(squid("(I_ext - ", f"({stimulus} - ")).neuroml
    wanted = ("delay", "duration", "amplitude", "startAmplitude", "finishAmplitude", "baselineAmplitude")
    found = elements(text, "pulseGenerator", "rampGenerator", "sineGenerator")
    assert [(g.tag, *(number(g, a) for a in wanted if g.get(a))) for g in found] == expected
    assert schema_errors(text) == []


def test_any_other_term_becomes_a_custom_input_beside_the_cell():
    lifted = lift(squid("(I_ext - ", "(I_ext*exp(-t/9) + 0.01*v**2 - "))
    assert structure(lifted.neuroml) == HODGKIN_HUXLEY
    assert [kind.get("extends") for kind in elements(lifted.neuroml, "ComponentType")] == [
        "basePointCurrent"
    ] * 2


def with_calcium(current, pool="-0.002*i_ca - (ca - 1e-4)/20", parameters=()):
    s_inf = "1/(1 + exp(-(v + 20)/6))"
    return squid(
        "(I_ext - ",
        "(I_ext - i_ca - 15*ca/(ca + 0.01)*(v - E_K) - ",
        parameters=parameters,
        derived=[f"i_ca: {current}"],
        states=[("s", f"({s_inf} - s)/2", s_inf), ("ca", pool, "1e-4")],
    )


def test_an_ohmic_calcium_current_and_its_pool():
    lifted = lift(with_calcium("4*s**2*(v - 120)"))
    (pool,), (species,) = (
        elements(lifted.neuroml, kind) for kind in ("fixedFactorConcentrationModel", "species")
    )
    assert [number(pool, name) for name in ("restingConc", "decayConstant", "rho")] == pytest.approx(
        [1e-4, 20, 2]
    )
    assert [
        number(d, "erev") for d in elements(lifted.neuroml, "channelDensity") if d.get("ion") == "ca"
    ] == [120]
    assert (number(species, "initialConcentration"), schema_errors(lifted.neuroml)) == (1e-4, [])
    assert any("from falling below zero" in notice for notice in lifted.notices)


def test_a_nernst_potential_gives_the_temperature_and_the_outer_concentration():
    text = lift(with_calcium("4*s**2*(v - 12.5*log(2.5/ca))")).neuroml
    assert number(elements(text, "channelDensityNernst")[0], "condDensity") == pytest.approx(0.004)
    assert number(elements(text, "species")[0], "initialExtConcentration") == 2.5
    assert number(elements(text, "network")[0], "temperature") == pytest.approx(
        12.5 * 2 * 96.4853 / 8.3144621
    )


def test_a_ghk_current_with_other_physical_constants():
    u = "(2*96.485*v/(8.314*temperature))"
    model = with_calcium(
        f"0.5*s**2*2*96.485*{u}*(ca - 2*exp(-{u}))/(1 - exp(-{u}))", parameters=["temperature: 22 degC"]
    )
    lifted = lift(model)
    assert number(elements(lifted.neuroml, "channelDensityGHK")[0], "permeability") == pytest.approx(
        0.5 / 1000, rel=1e-4
    )
    assert any("the temperature moves to 21.98" in notice for notice in lifted.notices)


def test_a_pool_that_is_not_linear_gets_a_type_of_its_own():
    text = lift(with_calcium("4*s**2*(v - 120)", "Max(-0.002*i_ca, 0) - 1e-4*ca/(ca + 1e-3)")).neuroml
    assert "concentrationModel" in [kind.get("extends") for kind in elements(text, "ComponentType")]
    assert len(elements(text, "cell")) == 1


def test_a_kinetic_scheme():
    flow = "alpha_n*shut - beta_n*open"
    model = squid("n**4", "open**4", states=[("open", flow, "0"), ("shut", f"-({flow})", "1")])
    (gate,) = elements(lift(model).neuroml, "gateKS")
    assert [(part.tag, part.id) for part in gate.children[:2]] == [
        ("closedState", "shut"),
        ("openState", "open"),
    ]


def test_a_conductance_that_is_no_product_of_gates_becomes_a_gate_of_a_custom_type():
    lifted = lift(squid("n**4", "(1 - n)**2.5"))
    assert [kind.get("extends") for kind in elements(lifted.neuroml, "ComponentType")] == [
        "baseVoltageDepVariable"
    ]
    assert (
        len(elements(lifted.neuroml, "channelDensity")) == len(elements(lifted.neuroml, "ionChannelHH")) == 3
    )


def test_a_model_in_densities_keeps_them():
    model = squid(
        *("10, unit: pF", "1, unit: uF_per_cm2", "100, unit: pA", "10, unit: uA_per_cm2"),
        *("1200, unit: nS", "120, unit: mS_per_cm2", "360, unit: nS", "36, unit: mS_per_cm2"),
        *("3, unit: nS", "0.3, unit: mS_per_cm2"),
    )
    assert_classic(model)


def test_without_a_morphology_the_cell_is_a_sphere_and_says_so():
    lifted = lift(squid())
    assert math.pi * number(elements(lifted.neuroml, "distal")[0], "diameter") ** 2 == pytest.approx(1000)
    assert "sphere of diameter 17.8412 um at 1 uF/cm2" in lifted.notices[0]


def test_a_gate_that_starts_off_its_steady_state_is_reported():
    lifted = lift(squid().set(h=0.9))
    assert lifted.reported == {("initial", "h")}
    assert any("'h' starts at 0.9" in notice and "0.596" in notice for notice in lifted.notices)


FITZHUGH_NAGUMO = """
name: relaxation
parameters: {a: 0.7, b: 0.8}
state_variables:
  x: {equation: {rhs: "x - x**3/3 - y + 0.5"}, initial_value: 0.1}
  y: {equation: {rhs: "0.08*(x + a - b*y)"}, initial_value: 0}
"""


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda: read(FITZHUGH_NAGUMO), "no equation is a sum of ionic currents"),
        (
            lambda: squid(
                "  state_variables:",
                "  events: {reset: {condition: v > 0, affect: v = -70}}\n  state_variables:",
            ),
            "events reset 'v'",
        ),
    ],
)
def test_a_model_without_the_structure_becomes_one_type_and_says_why(model, reason):
    lifted = lift(model())
    assert (len(elements(lifted.neuroml, "ComponentType")), elements(lifted.neuroml, "cell")) == (1, [])
    assert reason in lifted.notices[0]
    assert lift(flat(lifted.neuroml)).neuroml == lifted.neuroml


def test_a_channel_alone_returns_as_a_channel_file():
    text = f"""
        name: delayed
        parameters: {{clamp: -40 mV}}
        derived_variables: {{p_open: {{equation: {{rhs: "w**2"}}}}}}
        state_variables:
          w: {{equation: {{rhs: "({N_INF} - w)/5"}}, initial_value: "{N_INF}"}}
    """.replace("(v ", "(clamp ")
    lifted = lift(read(text))
    assert [(e.tag, e.get("instances")) for e in elements(lifted.neuroml)[1:3]] == [
        ("ionChannelHH", ""),
        ("gateHHtauInf", "2"),
    ]
    assert elements(lifted.neuroml, "cell", "network") == []


def test_channels_are_listed_with_their_gates():
    found = [(c.name, c.ion, [(gate.name, gate.power) for gate in c.gates]) for c in find_channels(squid())]
    assert found == [("Na", "na", [("m", 3), ("h", 1)]), ("K", "k", [("n", 4)]), ("L", "non_specific", [])]
    assert find_channels(read(FITZHUGH_NAGUMO)) == []


def test_a_state_that_never_changes_is_still_held():
    lifted = lift(read(FITZHUGH_NAGUMO.replace("0.08*(x + a - b*y)", "0")))
    held = [item.get("name") for item in elements(lifted.neuroml, "StateVariable")]
    assert held == ["x", "y_"]  # NEURON cannot compile a state called y


def test_a_gate_that_two_currents_share_is_copied():
    model = squid("(I_ext - ", "(I_ext - 2*m**3*(v - E_Na) - ")
    lifted = lift(model)
    assert [gate.id for gate in elements(lifted.neuroml, "gateHHrates")] == ["m", "m", "h", "n"]
    assert (schema_errors(lifted.neuroml), lift(flat(lifted.neuroml)).neuroml) == ([], lifted.neuroml)
    assert run_local(flat(lifted.neuroml).with_settings(duration=50))["v"] == pytest.approx(
        run_local(model)["v"], abs=1e-5
    )


def test_a_ghk_current_between_fixed_concentrations():
    flux = "0.3*n**2*(v/12.7)*(inner - outer*exp(-v/12.7))/(1 - exp(-v/12.7))"
    lifted = lift(squid("(I_ext - ", f"(I_ext - {flux} - ", parameters=["outer: 2", "inner: 5e-5"]))
    (species,) = elements(lifted.neuroml, "species")
    assert [number(species, name) for name in ("initialConcentration", "initialExtConcentration")] == [
        5e-5,
        2,
    ]
    assert (len(elements(lifted.neuroml, "channelDensityGHK")), schema_errors(lifted.neuroml)) == (1, [])
    assert lift(flat(lifted.neuroml)).neuroml == lifted.neuroml


def test_a_stimulus_beside_the_leak_s_driving_force_is_not_folded_into_it():
    text = lift(squid(MEMBRANE, "(E_L - v + R*I_ext)/(R*C)", parameters=["R: 0.25 Gohm"])).neuroml
    assert [number(d, "erev") for d in elements(text, "channelDensity")] == [-54.387]
    assert [number(pulse, "amplitude") for pulse in elements(text, "pulseGenerator")] == [100]


@pytest.mark.parametrize("bump", ["300*exp(-(t - 21.3)**2/0.002)", "300*Max(0, 1 - Abs(t - 21.3)/0.05)"])
def test_a_brief_bump_in_the_stimulus_is_neither_dropped_nor_overlooked(bump):
    model = squid("(I_ext - ", f"(I_ext + {bump} - ")
    again = flat(lift(model).neuroml).with_settings(duration=50)
    assert run_local(again)["v"] == pytest.approx(run_local(model)["v"], abs=1e-5)
    assert verify(model, squid(), equations_only=True).verdict == "differ"


def test_a_reduced_model_that_uses_one_gate_in_two_ways_is_a_cell_and_stays_so():
    first = lift(squid("m**3*h", "m**3*(1 - n)")).neuroml
    assert (len(elements(first, "cell")), lift(flat(first)).neuroml) == (1, first)


def test_a_neural_mass_with_a_gated_term_is_not_taken_for_a_cell():
    mass = edited(
        FITZHUGH_NAGUMO,
        *("x - x**3/3 - y + 0.5", "-2*y*(x + 0.7) - 0.5*(x + 0.5) + tanh(3*x)"),
        *("0.08*(x + a - b*y)", "a*(0.5*(1 + tanh(x/b)) - y)"),
    )
    assert elements(lift(read(mass)).neuroml, "cell") == []
    assert len(elements(lift(read(mass.replace(" + tanh(3*x)", ""))).neuroml, "cell")) == 1
