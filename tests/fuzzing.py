"""What each test_fuzz.py shares. Every input ends in a result or an InputError.

To hunt for long: pytest --hypothesis-profile fuzz -k test_fuzz
"""

import re

from hypothesis import strategies as st

from ztui.model.errors import InputError
from ztui.scenario.settings import SETTINGS

NUMBERS = ["0", "1", "-1", "2.5", "1e308", "1e-320", "1e999", "nan", "inf", "9" * 400, "0x10", "1_0", "٣"]
SIGNS = [
    *"+-*/^()<>,=!.:;[]{}\"'#\\\n\t\0",
    "**",
    "->",
    "<=",
    " and ",
    " or ",
    "not ",
    "if(",
    "min(",
    "exp(",
    "\x1b",
    "β",
]
WORDS = ["S", "Z", "t", "nth", "beta", "true", "[]", "{}", '""', "[[events]]", "1979-05-27", "model", "base", *SETTINGS]
NOTATIONS = [
    *("sign(", "round(", "erf(", "lgamma(", "prod(", "max(", " for b in age)", " after ", "gamma(mean=", ", sd=1)"),
    *("peak(", "trough(", "integral(", "average(", "time_when(", "duration(", ", 3, 9)", "R0", "Rt", "error"),
    *("uniform(0,1)", "fixed(", "=shares", ":log", "..", "[[variants]]", "[[steps]]"),
]
PIECES = st.one_of(*map(st.sampled_from, (NUMBERS, SIGNS, WORDS, NOTATIONS)), st.text(max_size=3))


@st.composite
def mutated(draw, texts, pieces=PIECES):
    """A good file with a few tokens replaced, inserted, or copied from elsewhere in it."""
    tokens = re.findall(r"[\w.]+|\s+|.", draw(st.sampled_from(texts)))
    for _ in range(draw(st.integers(1, 3))):
        index = draw(st.integers(0, len(tokens) - 1))
        tokens[index] = draw(pieces | st.sampled_from(tokens)) + tokens[index] * draw(st.booleans())
    return "".join(tokens)


def accepted(function, *arguments):
    """The result, or None if the input is refused. Only this call may refuse: what the test does next must work."""
    try:
        return function(*arguments)
    except InputError:
        return None
