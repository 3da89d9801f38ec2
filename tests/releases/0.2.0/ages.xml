<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model name="Two ages, with a calendar, inputs and a late lockdown" timeUnits="day">
    <annotation>
      <ztui:model xmlns:ztui="urn:ztui:1">
compartment = "population"
<ztui:source>
format = 1
name = "Two ages, with a calendar, inputs and a late lockdown"
time_unit = "days"
start = 2024-09-01
flows = [
  "infection: S[age] -&gt; I[age] : q * open * S[age] * sum(C[age,b] * I[b] / N[b] for b in age)",
  "I[age] -&gt; R[age] : gamma * I[age]",
  "S[adult] -&gt; R[adult] : uptake * S[adult]",
]
t_end = 90

[groups]
age = ["child", "adult"]

[states]
S = { by = "age", initial = "N[age] - I[age]" }
I = { by = "age", initial = [4, 2], infected = true }
R = { by = "age", initial = 0 }

[parameters]
N = { by = "age", value = [300, 700] }
C = { by = ["age", "age"], value = [
  [9, 4],
  [2, 7],
] }
q = 0.05
gamma = 0.25

[inputs]
uptake = { t = [2024-09-01, 2024-09-20], value = [0, 0.01], interpolate = "step" }
open = { t = [2024-09-01, 2024-10-01, 2024-11-01], value = [1, 0.7, 1], interpolate = "linear" }

[[events]]
when = "I &gt; 60"
after = 3
set = { "C[child,child]" = "0.6 * C[child,child]", "C[child,adult]" = "0.6 * C[child,adult]", "C[adult,child]" = "0.6 * C[adult,child]", "C[adult,adult]" = "0.6 * C[adult,adult]" }
once = true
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
      <species id="S_child" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="S_adult" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="I_child" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="4" />
      <species id="I_adult" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="2" />
      <species id="R_child" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="0" />
      <species id="R_adult" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="0" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="N_child" constant="true" value="300" />
      <parameter id="N_adult" constant="true" value="700" />
      <parameter id="C_child_child" constant="false" value="9" />
      <parameter id="C_child_adult" constant="false" value="4" />
      <parameter id="C_adult_child" constant="false" value="2" />
      <parameter id="C_adult_adult" constant="false" value="7" />
      <parameter id="q" constant="true" value="0.05" />
      <parameter id="gamma" constant="true" value="0.25" />
      <parameter id="count1" constant="false" value="1" />
      <parameter id="round" constant="false" value="0" />
      <parameter id="round1" constant="false" value="0" />
      <parameter id="round2" constant="false" value="0" />
      <parameter id="S" constant="false" />
      <parameter id="I" constant="false" />
      <parameter id="R" constant="false" />
      <parameter id="uptake" constant="false" />
      <parameter id="open" constant="false" />
      <parameter id="N" constant="false" />
      <parameter id="C" constant="false" />
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="S_child">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>N_child</ci>
            <apply>
              <minus />
              <ci>I_child</ci>
            </apply>
          </apply>
        </math>
      </initialAssignment>
      <initialAssignment symbol="S_adult">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>N_adult</ci>
            <apply>
              <minus />
              <ci>I_adult</ci>
            </apply>
          </apply>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <assignmentRule variable="S">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>S_child</ci>
            <ci>S_adult</ci>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="I">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>I_child</ci>
            <ci>I_adult</ci>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="R">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>R_child</ci>
            <ci>R_adult</ci>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="uptake">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <piecewise>
            <piece>
              <cn>0</cn>
              <apply>
                <lt />
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                <cn>19</cn>
              </apply>
            </piece>
            <otherwise>
              <cn>0.01</cn>
            </otherwise>
          </piecewise>
        </math>
      </assignmentRule>
      <assignmentRule variable="open">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <piecewise>
              <piece>
                <cn>1</cn>
                <apply>
                  <lt />
                  <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                  <cn>30</cn>
                </apply>
              </piece>
              <otherwise>
                <piecewise>
                  <piece>
                    <cn>0.7</cn>
                    <apply>
                      <lt />
                      <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                      <cn>61</cn>
                    </apply>
                  </piece>
                  <otherwise>
                    <cn>1</cn>
                  </otherwise>
                </piecewise>
              </otherwise>
            </piecewise>
            <apply>
              <times />
              <piecewise>
                <piece>
                  <piecewise>
                    <piece>
                      <cn>0</cn>
                      <apply>
                        <lt />
                        <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                        <cn>0</cn>
                      </apply>
                    </piece>
                    <otherwise>
                      <cn>-0.010000000000000002</cn>
                    </otherwise>
                  </piecewise>
                  <apply>
                    <lt />
                    <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                    <cn>30</cn>
                  </apply>
                </piece>
                <otherwise>
                  <piecewise>
                    <piece>
                      <cn>0.009677419354838712</cn>
                      <apply>
                        <lt />
                        <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                        <cn>61</cn>
                      </apply>
                    </piece>
                    <otherwise>
                      <cn>0</cn>
                    </otherwise>
                  </piecewise>
                </otherwise>
              </piecewise>
              <apply>
                <plus />
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                <apply>
                  <minus />
                  <piecewise>
                    <piece>
                      <cn>0</cn>
                      <apply>
                        <lt />
                        <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                        <cn>30</cn>
                      </apply>
                    </piece>
                    <otherwise>
                      <piecewise>
                        <piece>
                          <cn>30</cn>
                          <apply>
                            <lt />
                            <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                            <cn>61</cn>
                          </apply>
                        </piece>
                        <otherwise>
                          <cn>61</cn>
                        </otherwise>
                      </piecewise>
                    </otherwise>
                  </piecewise>
                </apply>
              </apply>
            </apply>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="N">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>N_child</ci>
            <ci>N_adult</ci>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="C">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>C_child_child</ci>
            <ci>C_child_adult</ci>
            <ci>C_adult_child</ci>
            <ci>C_adult_adult</ci>
          </apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="flow1" name="infection" reversible="false">
        <listOfReactants>
          <speciesReference species="S_child" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="I_child" stoichiometry="1" constant="true" />
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="I_adult" />
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>q</ci>
              <ci>open</ci>
              <ci>S_child</ci>
              <apply>
                <plus />
                <apply>
                  <divide />
                  <apply>
                    <times />
                    <ci>C_child_child</ci>
                    <ci>I_child</ci>
                  </apply>
                  <ci>N_child</ci>
                </apply>
                <apply>
                  <divide />
                  <apply>
                    <times />
                    <ci>C_child_adult</ci>
                    <ci>I_adult</ci>
                  </apply>
                  <ci>N_adult</ci>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="flow2" name="infection" reversible="false">
        <listOfReactants>
          <speciesReference species="S_adult" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="I_adult" stoichiometry="1" constant="true" />
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="I_child" />
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>q</ci>
              <ci>open</ci>
              <ci>S_adult</ci>
              <apply>
                <plus />
                <apply>
                  <divide />
                  <apply>
                    <times />
                    <ci>C_adult_child</ci>
                    <ci>I_child</ci>
                  </apply>
                  <ci>N_child</ci>
                </apply>
                <apply>
                  <divide />
                  <apply>
                    <times />
                    <ci>C_adult_adult</ci>
                    <ci>I_adult</ci>
                  </apply>
                  <ci>N_adult</ci>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="flow3" reversible="false">
        <listOfReactants>
          <speciesReference species="I_child" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R_child" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>gamma</ci>
              <ci>I_child</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="flow4" reversible="false">
        <listOfReactants>
          <speciesReference species="I_adult" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R_adult" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>gamma</ci>
              <ci>I_adult</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="flow5" reversible="false">
        <listOfReactants>
          <speciesReference species="S_adult" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R_adult" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>uptake</ci>
              <ci>S_adult</ci>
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
              <and />
              <apply>
                <gt />
                <ci>I</ci>
                <cn>60</cn>
              </apply>
              <apply>
                <eq />
                <ci>count1</ci>
                <cn>1</cn>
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
                  <ci>round1</ci>
                  <cn>2</cn>
                </apply>
                <cn>1</cn>
              </apply>
            </apply>
          </math>
        </priority>
        <delay>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn>3</cn>
          </math>
        </delay>
        <listOfEventAssignments>
          <eventAssignment variable="C_child_child">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <times />
                <cn>0.6</cn>
                <ci>C_child_child</ci>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="C_child_adult">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <times />
                <cn>0.6</cn>
                <ci>C_child_adult</ci>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="C_adult_child">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <times />
                <cn>0.6</cn>
                <ci>C_adult_child</ci>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="C_adult_adult">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <times />
                <cn>0.6</cn>
                <ci>C_adult_adult</ci>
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
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <and />
              <apply>
                <gt />
                <ci>I</ci>
                <cn>60</cn>
              </apply>
              <apply>
                <eq />
                <ci>count1</ci>
                <cn>1</cn>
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
          <eventAssignment variable="count1">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>count1</ci>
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
              <and />
              <apply>
                <gt />
                <ci>I</ci>
                <cn>60</cn>
              </apply>
              <apply>
                <eq />
                <ci>count1</ci>
                <cn>1</cn>
              </apply>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn>1</cn>
          </math>
        </priority>
        <delay>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn>3</cn>
          </math>
        </delay>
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
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <and />
              <apply>
                <gt />
                <ci>I</ci>
                <cn>60</cn>
              </apply>
              <apply>
                <eq />
                <ci>count1</ci>
                <cn>1</cn>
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
