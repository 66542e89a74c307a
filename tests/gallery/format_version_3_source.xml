<Lems>
    <Target component="sim"/>
    <Include file="Cells.xml"/><Include file="Networks.xml"/><Include file="Simulation.xml"/>
    <ionChannelHH id="passive" conductance="10pS"/>
    <ionChannelHH id="high_threshold_calcium_L_type" conductance="10pS" species="ca">
        <notes>A calcium current that does not inactivate</notes>
        <gateHHtauInf id="n" instances="2">
            <timeCourse type="fixedTimeCourse" tau="0.002s"/>
            <steadyState type="HHSigmoidVariable" rate="1" midpoint="-21mV" scale="6mV"/>
        </gateHHtauInf>
    </ionChannelHH>
    <ionChannelHH id="delayed_rectifier" conductance="10pS" species="k">
        <gateHHtauInf id="n" instances="1">
            <timeCourse type="fixedTimeCourse" tau="5ms"/>
            <steadyState type="HHSigmoidVariable" rate="1" midpoint="-10mV" scale="9mV"/>
        </gateHHtauInf>
    </ionChannelHH>
    <decayingPoolConcentrationModel id="slow" ion="ca" restingConc="1e-4mM" decayConstant="200ms" shellThickness="0.1um"/>
    <decayingPoolConcentrationModel id="fast" ion="ca" restingConc="1e-4mM" decayConstant="4ms" shellThickness="0.1um"/>
    <cell id="cell">
        <morphology id="shape">
            <segment id="0" name="soma"><proximal x="0" y="0" z="0" diameter="20"/><distal x="20" y="0" z="0" diameter="20"/></segment>
            <segment id="1" name="dend"><parent segment="0"/><proximal x="20" y="0" z="0" diameter="2"/><distal x="320" y="0" z="0" diameter="2"/></segment>
            <segmentGroup id="soma_group"><member segment="0"/></segmentGroup>
            <segmentGroup id="dendrite_group"><member segment="1"/></segmentGroup>
        </morphology>
        <biophysicalProperties id="bio">
            <membraneProperties>
                <channelDensity id="leak" ionChannel="passive" condDensity="0.1mS_per_cm2" erev="-30mV" ion="non_specific"/>
                <channelDensity id="k" ionChannel="delayed_rectifier" condDensity="3S_per_m2" erev="-80mV" ion="k" segmentGroup="soma_group"/>
                <channelDensityNernst id="ca" ionChannel="high_threshold_calcium_L_type" condDensity="0.5mS_per_cm2" ion="ca"/>
                <spikeThresh value="0mV"/>
                <specificCapacitance value="1uF_per_cm2"/>
                <initMembPotential value="-40mV"/>
            </membraneProperties>
            <intracellularProperties>
                <species id="ca" ion="ca" concentrationModel="slow" segmentGroup="soma_group" initialConcentration="1e-4mM" initialExtConcentration="2mM"/>
                <species id="ca_dend" ion="ca" concentrationModel="fast" segmentGroup="dendrite_group" initialConcentration="1e-4mM" initialExtConcentration="2mM"/>
                <resistivity value="100ohm_cm"/>
            </intracellularProperties>
        </biophysicalProperties>
    </cell>
    <network id="net" type="networkWithTemperature" temperature="34degC">
        <population id="pop" component="cell" type="populationList" size="1"><instance id="0"><location x="0" y="0" z="0"/></instance></population>
    </network>
    <Simulation id="sim" length="20ms" step="0.01ms" target="net"/>
</Lems>
