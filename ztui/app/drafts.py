"""The text of a model that is being written in the app."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path

from ztui.io.toml.document import MAX_BYTES, parse_document, read_text
from ztui.io.toml.scenario_file import read_scenario
from ztui.io.toml.writing import model_text
from ztui.model.errors import InputError
from ztui.scenario.scenario import Scenario

TEMPLATE = """\
format = 1
name = "My outbreak"
time_unit = "days"
t_end = 160

# Each flow is "FROM -> TO : rate".
flows = [
  "S -> I : beta * S * I / N",
  "I -> R : gamma * I",
]

# Each state, with its start.
[states]
S = 9990
I = { initial = 10, infected = true }
R = 0

# Rates. Each is a row of the form.
[parameters]
beta = 0.3   # of transmission
gamma = 0.1  # of recovery

# Worked out anew at every moment.
[derived]
N = "S + I + R"

# To split it by age, add the group,
#   [groups]
#   age = ["child", "adult"]
# give each state its members,
#   S = { by = "age", initial = [2000, 7990] }
# and put the group in each flow:
#   "S[age] -> I[age] : beta * S[age] * I / N"
"""


@dataclass(frozen=True)
class Draft:
    """A model's text as it stands in the editor. It may have mistakes."""

    text: str
    saved: str  # the text as its file has it, or as it was copied
    path: str = ""  # of its file, once it has one
    name: str = "model"

    @classmethod
    def of(cls, opened: Scenario) -> Draft:
        """Return the text of the user's own file if the model is written there, and else of a copy of the model."""
        if len(opened.files) == 1 and opened.files[0].suffix.lower() == ".toml":
            text = read_text(opened.files[0])
            if "states" in text:  # and not a scenario that only names a model. The file may be broken just now.
                return cls(text, text, os.path.abspath(opened.files[0]), opened.name)
        model = opened.as_model()
        text = model_text(replace(model, name=f"{model.name} (copy)"))
        return cls(text, text, name=f"{opened.name}-copy")

    @property
    def is_unsaved(self) -> bool:
        return self.text != self.saved

    def scenario(self) -> Scenario:
        """Read the text as a scenario. Raises InputError, with the lines of the problems."""
        if len(self.text) > MAX_BYTES:
            raise InputError(f"the text is longer than {MAX_BYTES:,} characters. Take some out.")
        path = Path(self.path or f"{self.name}.toml")
        scenario = read_scenario(parse_document(self.text, path.name, path.parent), path)
        return replace(scenario, files=(path, *scenario.files)) if self.path else scenario
