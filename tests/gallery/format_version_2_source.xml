<Lems>
    <Target component="sim"/>
    <Include file="Cells.xml"/><Include file="Networks.xml"/><Include file="Simulation.xml"/>
    <ComponentType name="bell" extends="baseVoltageDepRate" description="A bell-shaped rate">
        <Parameter name="top" dimension="per_time"/>
        <Constant name="width" dimension="voltage" value="0.02V"/>
        <Dynamics><DerivedVariable name="r" exposure="r" dimension="per_time" value="top/(1 + (v/width)^2)"/></Dynamics>
    </ComponentType>
    <ionChannelHH id="slow" species="k" conductance="10pS">
        <notes>With a rate of its own type</notes>
        <gateHHrates id="n" instances="2">
            <q10Settings type="q10ExpTemp" q10Factor="3" experimentalTemp="295.15K"/>
            <forwardRate type="bell" top="500per_s"/>
            <reverseRate type="HHExpRate" rate="0.1per_ms" midpoint="-60mV" scale="-40mV"/>
        </gateHHrates>
    </ionChannelHH>
    <ionChannelHH id="passive" conductance="10pS"/>
    <expOneSynapse id="fast" gbase="2nS" erev="0mV" tauDecay="3ms"/>
    <gapJunction id="unused" conductance="1nS"/>
    <pulseGenerator id="kick" delay="1ms" duration="20ms" amplitude="0.2nA"/>
    <cell id="stick">
        <morphology id="shape">
            <segment id="0" name="soma">
                <proximal x="0" y="0" z="0" diameter="20"/><distal x="0" y="20" z="0" diameter="20"/>
            </segment>
            <segment id="1" name="stem">
                <parent segment="0"/><proximal x="0" y="20" z="0" diameter="2"/><distal x="0" y="220" z="0" diameter="2"/>
            </segment>
            <segmentGroup id="body" neuroLexId="sao864921383"><member segment="0"/></segmentGroup>
            <segmentGroup id="dendrite" neuroLexId="sao864921383">
                <property tag="numberInternalDivisions" value="4"/><member segment="1"/>
            </segmentGroup>
            <segmentGroup id="graded">
                <include segmentGroup="dendrite"/>
                <inhomogeneousParameter id="path" variable="p" metric="Path Length from root"/>
            </segmentGroup>
        </morphology>
        <biophysicalProperties id="properties">
            <membraneProperties>
                <channelDensity id="leak" ionChannel="passive" condDensity="0.1mS_per_cm2" erev="-65mV" ion="non_specific"/>
                <channelDensityNonUniform id="k" ionChannel="slow" erev="-80mV" ion="k">
                    <variableParameter parameter="condDensity" segmentGroup="graded">
                        <inhomogeneousValue inhomogeneousParameter="path" value="2 + p/100"/>
                    </variableParameter>
                </channelDensityNonUniform>
                <spikeThresh value="-50mV"/>
                <specificCapacitance value="1uF_per_cm2" segmentGroup="body"/>
                <specificCapacitance value="2uF_per_cm2" segmentGroup="dendrite"/>
                <initMembPotential value="-65mV"/>
            </membraneProperties>
            <intracellularProperties><resistivity value="0.1kohm_cm"/></intracellularProperties>
        </biophysicalProperties>
    </cell>
    <network id="pair" type="networkWithTemperature" temperature="32degC">
        <population id="cells" component="stick" size="2" type="populationList">
            <instance id="0"><location x="0" y="0" z="0"/></instance>
            <instance id="1"><location x="50" y="0" z="0"/></instance>
        </population>
        <projection id="forward" presynapticPopulation="cells" postsynapticPopulation="cells" synapse="fast">
            <connectionWD id="0" preCellId="../cells/0/stick" postCellId="../cells/1/stick" postSegmentId="1" postFractionAlong="0.3" weight="2" delay="1.5ms"/>
            <connectionWD id="1" preCellId="../cells/0/stick" postCellId="../cells/1/stick" postSegmentId="0" postFractionAlong="0.5" weight="0.5" delay="3ms"/>
        </projection>
        <inputList id="drive" population="cells" component="kick">
            <input id="0" target="../cells/0/stick" destination="synapses"/>
        </inputList>
    </network>
    <Simulation id="sim" length="10ms" step="0.005ms" target="pair">
        <OutputFile id="traces" fileName="v.dat">
            <OutputColumn id="first" quantity="cells/0/stick/0/v"/>
            <OutputColumn id="second" quantity="cells/1/stick/1/v"/>
        </OutputFile>
        <EventOutputFile id="spikes" fileName="spikes.dat" format="TIME_ID">
            <EventSelection id="0" select="cells/0/stick" eventPort="spike"/>
        </EventOutputFile>
    </Simulation>
</Lems>
