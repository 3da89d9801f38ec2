"""A note is data: a kind, a rank and values, with its sentence made from them."""

import json

import numpy as np
import pytest

import ztui
from ztui.results import Note, NoteKind, Rank, Worded


@pytest.mark.parametrize(
    ("field", "value", "words", "data"),
    [
        ("{x}", np.float64(2 / 3), "0.6667", 2 / 3),
        ("{x:~2}", 2 / 3, "0.67", 2 / 3),
        ("{x}", np.int64(12345), "12,345", 12345),
        ("{x:#row}", 1, "1 row", 1),
        ("{x:#row}", 2000, "2,000 rows", 2000),
        ("{x}", ("a", "b", "c"), "a, b and c", ["a", "b", "c"]),
        ("{x:or}", ["a", "b"], "a or b", ["a", "b"]),
        ("{x}", Worded(3.0, "3 (4 March)"), "3 (4 March)", 3.0),
        ("{x}", "{a user's braces}", "{a user's braces}", "{a user's braces}"),
    ],
)
def test_the_sentence_is_made_from_the_values(field, value, words, data):
    note = Note.warning(NoteKind.METHOD, field, x=value)
    assert (note.text, note.rank) == (words, Rank.WARNING)
    assert json.loads(json.dumps(note.values)) == {"x": data}


def test_a_peak_can_be_read_without_its_english():
    """Kermack and McKendrick's peak is I0 + S0 - r + r log(r / S0), where r is recovery over transmission."""
    scenario = ztui.load("sir")
    start = scenario.start()
    r = start["zeta"] / start["beta"]
    result = ztui.simulate(scenario)
    (peak,) = (note for note in result.notes if note.kind is NoteKind.PEAK)
    assert peak.values["height"] == pytest.approx(start["I"] + start["S"] - r + r * np.log(r / start["S"]), 1e-5)
    assert result.summary()["notes"] == [note.text for note in result.notes]


@pytest.mark.parametrize("preset", ["munz-fig10", "measles-school", "network-small", "two-towns"])
@pytest.mark.parametrize("study", [ztui.simulate, ztui.analyse])
def test_every_note_of_a_study_has_a_kind_and_plain_values(preset, study):
    notes = study(preset).notes
    assert notes and NoteKind.NOTICE not in {note.kind for note in notes}
    assert json.dumps([note.values for note in notes])
