"""A file that holds only a calcium pool."""

from nml_bridge import verify


def test_a_pool_alone_runs_in_jneuroml_and_agrees(tmp_path):
    (tmp_path / "pool.nml").write_text(
        '<neuroml id="pool"><fixedFactorConcentrationModel id="pool" ion="ca" restingConc="1e-4mM"'
        ' decayConstant="3ms" rho="20 mol_per_m_per_A_per_s"/></neuroml>'
    )
    assert verify(tmp_path / "pool.nml", duration=5).verdict == "agree"
