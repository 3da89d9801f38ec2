<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model name="Waning immunity with a lockdown" timeUnits="day">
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
<ztui:source>
format = 1
name = "Waning immunity with a lockdown"
time_unit = "days"
flows = [
  "S -&gt; I : beta * S * I / N",
  "I -&gt; R : gamma * I",
  "R -&gt; S : if(t &gt; 20, omega, 0) * R",
]
t_end = 60

[states]
S = { initial = 495, label = "Susceptible" }
I = { initial = 5, infected = true }
R = 0

[parameters]
beta = { value = 0.6, min = 0, max = 5 }
gamma = "1 / 5"
omega = 0.02

[derived]
N = "S + I + R"

[[events]]
when = "I &gt; 100"
set = { beta = "beta / 2" }

[[events]]
every = 25
set = { I = "I + nth" }

[outcomes]
Over = "I &lt; 1"
</ztui:source>
      </ztui:model>
    </annotation>
    <listOfUnitDefinitions>
      <unitDefinition id="day">
        <listOfUnits>
          <unit kind="second" exponent="1" scale="0" multiplier="86400" />
        </listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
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
      <parameter id="nth2" constant="false" value="1" />
      <parameter id="count2" constant="false" value="1" />
      <parameter id="round" constant="false" value="0" />
      <parameter id="round1" constant="false" value="0" />
      <parameter id="round2" constant="false" value="0" />
      <parameter id="N" constant="false" />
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
            <apply>
              <minus />
              <apply>
                <plus />
                <apply>
                  <times />
                  <ci>round1</ci>
                  <cn>2</cn>
                </apply>
                <cn>1</cn>
              </apply>
            </apply>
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
          <eventAssignment variable="round">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <ci>round1</ci>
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
                <divide />
                <apply>
                  <floor />
                  <apply>
                    <plus />
                    <apply>
                      <times />
                      <apply>
                        <times />
                        <ci>count2</ci>
                        <cn>25</cn>
                      </apply>
                      <cn>10000000000</cn>
                    </apply>
                    <cn>0.5</cn>
                  </apply>
                </apply>
                <cn>10000000000</cn>
              </apply>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <minus />
              <apply>
                <plus />
                <apply>
                  <times />
                  <ci>round2</ci>
                  <cn>2</cn>
                </apply>
                <cn>2</cn>
              </apply>
            </apply>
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
          <eventAssignment variable="count2">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>count2</ci>
                <cn>1</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="round">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <ci>round2</ci>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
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
            <cn>1</cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="round1">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>round</ci>
                <cn>1</cn>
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
                <divide />
                <apply>
                  <floor />
                  <apply>
                    <plus />
                    <apply>
                      <times />
                      <apply>
                        <times />
                        <ci>count2</ci>
                        <cn>25</cn>
                      </apply>
                      <cn>10000000000</cn>
                    </apply>
                    <cn>0.5</cn>
                  </apply>
                </apply>
                <cn>10000000000</cn>
              </apply>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn>2</cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="round2">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>round</ci>
                <cn>1</cn>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
