"""Parts alone are driven, since flat lines prove nothing."""

import numpy as np
import pytest

from nml_bridge import verify
from nml_bridge.errors import BridgeError
from nml_bridge.verify.traces import checks as traces

PARTS = {
    "8 spikes": '<blockingPlasticSynapse id="p" gbase="1nS" erev="0mV" tauRise="0.5ms" tauDecay="3ms">'
    '<plasticityMechanism id="m" type="tsodyksMarkramDepMechanism" initReleaseProb="0.5" tauRec="20ms"/>'
    "</blockingPlasticSynapse>",
    "steps of v_peer": '<gapJunction id="p" conductance="2nS"/>',
    "steps of iCa": '<fixedFactorConcentrationModel id="p" ion="ca" restingConc="1e-4mM" decayConstant="3ms"'
    ' rho="20 mol_per_m_per_A_per_s"/>',
}


@pytest.mark.parametrize("drive", PARTS)
def test_a_part_alone_is_driven_in_jneuroml_and_agrees(tmp_path, drive):
    (tmp_path / "part.nml").write_text(f'<neuroml id="part">{PARTS[drive]}</neuroml>')
    fractions = []
    result = verify(tmp_path / "part.nml", duration=10, progress=fractions.append)
    assert (result.verdict, drive in str(result)) == ("agree", True), result.summary
    assert all(np.ptp(check.variables[0].curves.candidate) > 0 for check in result.checks[:3])
    assert 0 < fractions[0] < fractions[-1] == pytest.approx(1)


def test_files_that_jneuroml_cannot_start_are_never_said_to_agree(fixtures, monkeypatch):
    def refuse(*arguments):
        raise BridgeError("jNeuroML failed: no such field 'notes'")

    monkeypatch.setattr(traces, "check_start", refuse)
    monkeypatch.setattr(traces, "as_generated", lambda side, local: traces.not_run("generated", "left out"))
    returned = verify(fixtures / "squid_typed.yaml", duration=5).checks[1]
    assert (returned.verdict, returned.summary.startswith("it did not run: jNeuroML failed")) == (
        "undecided",
        True,
    )
