"""A note is one finding for the log: its kind, its rank, its values, and the sentence that is made from them."""

from __future__ import annotations

import string
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import StrEnum, auto
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, NamedTuple

from ztui.model.text import counted, listed, rounded


class Rank(StrEnum):
    """How much a note matters. The members are in order, the most important first."""

    ERROR = "error"
    ANSWER = "outcome"  # to the question that the study asks
    WARNING = "warning"
    DETAIL = "fact"


class NoteKind(StrEnum):
    """What a note is about. Code tells notes apart by this, and never by their words."""

    # A run, or many
    OUTCOME = auto()
    PEAK = auto()
    CROSSING = auto()  # one curve passes another
    EXTINCTION = auto()
    FINAL_STATE = auto()
    FINAL_SIZE = auto()
    EVENT = auto()
    SECONDARY_CASES = auto()
    GRAPH = auto()
    LAYERS = auto()
    TRACING = auto()
    WAIT = auto()  # how it is taken
    VARIANT = auto()
    # Sweeps and analysis
    EXTREME = auto()  # a measure's least or greatest value
    THRESHOLD = auto()
    REPRODUCTION_NUMBER = auto()
    EQUILIBRIA = auto()
    OSCILLATION = auto()
    SENSITIVITY = auto()
    UNCERTAINTY = auto()  # which values are drawn, and how
    # Plans
    PLAN = auto()  # the best one, or the nearest miss
    CONSTRAINT = auto()  # which bind, and the risk
    OPTIMUM = auto()  # it lies on a bound, or is flat
    # Fits and forecasts
    CONVERGED = auto()
    NOT_CONVERGED = auto()
    PUBLISHED = auto()  # the values that a paper printed
    MISFIT = auto()
    IDENTIFIABILITY = auto()  # the data do not fix a value, or a bound does
    NOISE = auto()
    PARTICLE_FILTER = auto()
    GROWTH = auto()
    TREND = auto()  # whether the outbreak is growing now
    DRIFT = auto()
    REPORTING = auto()  # lags, days of the week, and counts that are still short
    PLACES = auto()  # how many were fitted, and those that failed
    SHARED_VALUE = auto()  # of many places
    COMPARISON = auto()  # of rival models
    FORECAST = auto()
    SCORE = auto()
    AVERTED = auto()
    # Files
    TIME_COLUMN = auto()
    INTERVALS = auto()  # what each count covers
    ROWS_DROPPED = auto()  # or cells
    FILE_READING = auto()  # any other choice that the reader made
    FILE_CHANGED = auto()
    # Any study
    METHOD = auto()  # a choice that ztui made
    STEP_LENGTH = auto()
    CHECK = auto()  # what the second method showed
    FAILED_RUNS = auto()
    MODEL_DOUBT = auto()  # a likely mistake in the model
    UNUSED_INPUT = auto()
    NOTICE = auto()  # the app's answer to a key; or any note that an earlier release kept


class Worded(NamedTuple):
    """A value with the words for it, where those depend on more than the value, as a time's do on the calendar."""

    value: Any
    words: str


@dataclass(frozen=True)
class Note:
    """One finding for the log.

    Attributes:
        text: The sentence.
        rank: How much it matters.
        kind: What it is about.
        values: The numbers and names in the sentence, as plain data.

    Make one with `answer`, `warning` or `detail`, from a template whose fields are the values:

        Note.warning(NoteKind.ROWS_DROPPED, "Left out {rows:#row} of '{column}'.", rows=3, column="cases")

    With no format, a float has four digits, an integer has commas, and a list reads "a, b and c". Besides Python's
    own formats, `{x:~3}` gives three digits, `{n:#row}` gives "3 rows", and `{names:or}` gives "a, b or c".
    A user's text goes in a value, and never in the template.
    """

    text: str
    rank: Rank = Rank.DETAIL
    kind: NoteKind = NoteKind.NOTICE
    values: dict[str, Any] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.rank, Rank) and isinstance(self.kind, NoteKind)):  # kept work holds their text
            object.__setattr__(self, "rank", Rank(self.rank))
            object.__setattr__(self, "kind", NoteKind(self.kind))

    @classmethod
    def of(cls, rank: Rank, kind: NoteKind, template: str, /, **values: Any) -> Note:
        text = ""
        for literal, name, format_spec in _parts_of(template):
            text += literal
            if name:
                text += _in_words(values[name], format_spec)
        return cls(text, rank, kind, {name: _as_plain_data(value) for name, value in values.items()})

    @classmethod
    def answer(cls, kind: NoteKind, template: str, /, **values: Any) -> Note:
        return cls.of(Rank.ANSWER, kind, template, **values)

    @classmethod
    def warning(cls, kind: NoteKind, template: str, /, **values: Any) -> Note:
        return cls.of(Rank.WARNING, kind, template, **values)

    @classmethod
    def detail(cls, kind: NoteKind, template: str, /, **values: Any) -> Note:
        return cls.of(Rank.DETAIL, kind, template, **values)

    @property
    def is_warning(self) -> bool:
        return self.rank is Rank.WARNING

    @property
    def tone(self) -> str:
        """The rank as "error", "outcome", "warning" or "fact"."""
        return self.rank.value

    def about(self, context: str) -> Note:
        """Return the same note with a context before it, such as "In 2019" or "With beta = 2"."""
        return replace(self, text=f"{context}: {self.text}", values={**self.values, "context": context})


_RANK_ORDER = {rank: place for place, rank in enumerate(Rank)}


def ranked(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Return the notes with the most important first. Those of one rank keep their order."""
    return tuple(sorted(notes, key=lambda note: _RANK_ORDER[note.rank]))


def with_answer(notes: Iterable[Note], answer: Note) -> list[Note]:
    """Return the notes, with the one that is the `answer` ranked so."""
    return [replace(note, rank=Rank.ANSWER) if note is answer else note for note in notes]


def warnings_from(kind: NoteKind, sentences: Iterable[str]) -> list[Note]:
    """Wrap sentences from a layer that has no notes, such as a model's remarks. Empty ones are left out."""
    return [Note(sentence, Rank.WARNING, kind) for sentence in sentences if sentence]


@lru_cache(maxsize=1024)  # parsing would be a good part of a small run's time
def _parts_of(template: str) -> tuple[tuple[str, str | None, str], ...]:
    """Return each stretch of plain text, with the name and the format of the field that follows it, if one does."""
    parts = string.Formatter().parse(template)
    return tuple((literal, name, format_spec or "") for literal, name, format_spec, _ in parts)


def _in_words(value: Any, format_spec: str) -> str:
    if isinstance(value, Worded):
        return value.words
    if isinstance(value, str):
        return format(value, format_spec)
    if format_spec.startswith("#"):
        return counted(int(value), format_spec[1:])
    if isinstance(value, (list, tuple)):
        if format_spec == "or":
            return listed((_in_words(item, "") for item in value), "or")
        return listed(_in_words(item, format_spec) for item in value)
    if format_spec.startswith("~"):
        return rounded(value, int(format_spec[1:]))
    if not format_spec and isinstance(value, Integral):
        return f"{value:,}"
    if not format_spec and isinstance(value, Real):
        return rounded(float(value))
    return format(value, format_spec)


def _as_plain_data(value: Any) -> Any:
    if isinstance(value, Worded):
        value = value.value
    if isinstance(value, float):
        return float(value)
    if value is None or type(value) in (str, bool):
        return value
    if isinstance(value, (list, tuple)):
        return [_as_plain_data(item) for item in value]
    if isinstance(value, dict):
        return {name: _as_plain_data(item) for name, item in value.items()}
    if isinstance(value, Integral):
        return int(value)
    return float(value) if isinstance(value, Real) else str(value)
