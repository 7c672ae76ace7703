<?xml version="1.0"?>
<!-- Cooling is lost with the exchanger, with both pumps, or with both supplies of power. Times are in hours. -->
<opsa-mef>
  <define-fault-tree name="Cooling">
    <define-gate name="NoCooling">
      <or>
        <basic-event name="Exchanger"/>
        <and><basic-event name="PumpA"/><basic-event name="PumpB"/></and>
        <gate name="NoPower"/>
      </or>
    </define-gate>
    <define-gate name="NoPower">
      <and><basic-event name="Grid"/><basic-event name="Diesel"/></and>
    </define-gate>
    <define-CCF-group name="Pumps" model="beta-factor">
      <members><basic-event name="PumpA"/><basic-event name="PumpB"/></members>
      <distribution><exponential><parameter name="pumpRate"/><system-mission-time/></exponential></distribution>
      <factor><float value="0.05"/></factor>
    </define-CCF-group>
  </define-fault-tree>
  <model-data>
    <define-parameter name="pumpRate">
      <lognormal-deviate><float value="5e-6"/><float value="3"/><float value="0.95"/></lognormal-deviate>
    </define-parameter>
    <define-basic-event name="Exchanger">
      <beta-deviate><float value="2"/><float value="1998"/></beta-deviate>
    </define-basic-event>
    <define-basic-event name="Grid">
      <GLM><float value="0"/><float value="1e-3"/><float value="0.25"/><system-mission-time/></GLM>
    </define-basic-event>
    <define-basic-event name="Diesel">
      <periodic-test><float value="2e-4"/><float value="720"/><float value="0"/><system-mission-time/></periodic-test>
    </define-basic-event>
  </model-data>
</opsa-mef>
