"""States that only their equations can match."""

from nml_bridge import load, verify


def test_a_renamed_gate_is_matched_by_its_equation(fixtures):
    model = load(fixtures / "squid_typed.yaml")
    renamed = model.renamed({"n": "w", "h": "z"})
    result = verify(model, renamed, equations_only=True)
    assert (result.verdict, "h with z, n with w" in str(result)) == ("agree", True)
    assert verify(model, renamed.set(g_K=400), equations_only=True).verdict != "agree"
