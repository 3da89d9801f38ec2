<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model name="Waning immunity with a lockdown">
    <annotation>
      <ztui:model xmlns:ztui="urn:ztui:1">
compartment = "population"
name = "Waning immunity with a lockdown"
time_unit = "days"
t_end = 60

[states]
I = { infected = true }

[parameters]
beta = { min = 0, max = 5 }

[outcomes]
Over = "I &lt; 1"
</ztui:model>
    </annotation>
    <listOfCompartments>
      <compartment id="population" size="1" spatialDimensions="3" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" name="Susceptible" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="495" />
      <species id="I" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="5" />
      <species id="R" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="0" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="beta" constant="false" value="0.6" />
      <parameter id="gamma" constant="true" />
      <parameter id="omega" constant="true" value="0.02" />
      <parameter id="N" constant="false" />
      <parameter id="nth2" constant="false" value="1" />
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="gamma">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <divide />
            <cn>1</cn>
            <cn>5</cn>
          </apply>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <assignmentRule variable="N">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>S</ci>
            <ci>I</ci>
            <ci>R</ci>
          </apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="flow1" reversible="false">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="I" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide />
              <apply>
                <times />
                <ci>beta</ci>
                <ci>S</ci>
                <ci>I</ci>
              </apply>
              <ci>N</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="flow2" reversible="false">
        <listOfReactants>
          <speciesReference species="I" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>gamma</ci>
              <ci>I</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="flow3" reversible="false">
        <listOfReactants>
          <speciesReference species="R" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="S" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <piecewise>
                <piece>
                  <ci>omega</ci>
                  <apply>
                    <gt />
                    <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                    <cn>20</cn>
                  </apply>
                </piece>
                <otherwise>
                  <cn>0</cn>
                </otherwise>
              </piecewise>
              <ci>R</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event useValuesFromTriggerTime="false">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <gt />
              <ci>I</ci>
              <cn>100</cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn>-1</cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="beta">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <divide />
                <ci>beta</ci>
                <cn>2</cn>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
              <apply>
                <times />
                <ci>nth2</ci>
                <cn>25</cn>
              </apply>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn>-2</cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="I">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>I</ci>
                <ci>nth2</ci>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="nth2">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>nth2</ci>
                <cn>1</cn>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
