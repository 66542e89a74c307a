"""A kinetic scheme's curves, against the closed form for two states."""

import pytest
from xml_samples import flat

from nml_bridge.views.gates import VOLTAGES, channel_views

SCHEME = """<ionChannelKS id="k" conductance="10pS"><gateKS id="n" instances="2">
    <closedState id="c"/><openState id="o"/><tauInfTransition id="move" from="c" to="o">
        <steadyState type="HHSigmoidVariable" rate="1" midpoint="-48mV" scale="9mV"/>
        <timeCourse type="fixedTimeCourse" tau="2.5ms"/>
    </tauInfTransition></gateKS></ionChannelKS>"""


def test_two_states_relax_like_one_gate():
    (gate,) = channel_views(flat(SCHEME))[0].gates
    assert (gate.name, gate.power, gate.half_voltage) == ("o", 2, pytest.approx(-48))
    assert gate.time_constant == pytest.approx([2.5] * len(VOLTAGES))
