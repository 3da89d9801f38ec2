from pathlib import Path

from driving import using
from helpers import words_in

from ztui.io.targets import load

MODEL = 'flows = ["X -> : X"]\nstates.X = { initial = 0, label = "_$a^$ <b>" }\nchart.log = true'


async def save(*steps):
    """Each step is a file's name, and what the app says once it is saved."""
    Path("m.toml").write_text(MODEL)
    async with using("m.toml") as user:
        for name, phrase in steps:
            await user.press("s")
            await user.enter(name)
            await user.sees(phrase)


async def test_a_label_stays_text_in_a_saved_figure():
    await save(("f.svg", "f.ztui.toml."))
    assert "_$a^$ <b>" in words_in("f.svg")


async def test_a_figure_is_saved_in_the_format_of_its_suffix():
    await save(("g.png", "g.ztui.toml."), ("h.pdf", "h.ztui.toml."))
    assert Path("g.png").read_bytes()[1:4] == b"PNG" and Path("h.pdf").read_bytes()[:4] == b"%PDF"


async def test_the_model_is_saved_as_sbml():
    await save(("m.xml", "Saved the model"))
    assert load("m.xml").model == load("m.toml").model
