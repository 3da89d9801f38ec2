"""The log's sentences on many places: which way they are going, what they share, and which failed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from ztui.inference.sharing.joint import JointFit
from ztui.model.text import counted, listed, rounded
from ztui.results import Estimate, Note, NoteKind, Worded
from ztui.results.places import OfPlace, counts_in, trend_in

CANNOT_FOLLOW = "The model cannot follow its data. Check its population and its counts."
_MOST_NAMED = 8
_MOST_OF_A_KIND = 3  # distinct warnings


def of_places(
    results: Mapping[str, OfPlace], failed: Mapping[str, str], joint: JointFit | None, shared: Mapping[str, Estimate]
) -> Iterator[Note]:
    """Yield the answer, the failures, what is shared, and the places' own notes, each once with where it holds."""
    if results:
        yield _of_trends(results)
    for reason, names in _by_value(failed).items():
        yield Note.warning(NoteKind.PLACES, "Left out {places}: {reason}", places=named(names), reason=reason)
    empty = [name for name, result in results.items() if not counts_in(result).any()]
    if empty:
        template = "There are only zeros in {places}. Those are fitted as true counts, so they tell no trend."
        yield Note.warning(NoteKind.PLACES, template, places=named(empty))
    if joint:
        yield from _of_sharing(joint, shared)
    yield from _gathered(results)


def named(names: Sequence[str]) -> Worded:
    """Return the first few names in words, and how many more there are."""
    more = len(names) - _MOST_NAMED
    return Worded(list(names), listed([*names[:_MOST_NAMED], f"{more:,} more"] if more > 1 else names))


def of_wrong_solver(difference: str) -> Iterator[Note]:
    if difference:
        template = "The solver {difference}, so this cannot be trusted. Fit this place by itself, with --place."
        yield Note.warning(NoteKind.CHECK, template, difference=difference)


def _of_trends(results: Mapping[str, OfPlace]) -> Note:
    trends = [trend_in(result) for result in results.values()]
    if not any(trends):
        return Note.answer(NoteKind.PLACES, "Fitted {places:#place}.", places=len(results))
    growing, falling = (sum(trend.endswith(word) for trend in trends) for word in ("growing", "falling"))
    return Note.answer(
        NoteKind.TREND,
        "Of {places:#place}, likely growing in {growing}, falling in {falling}, and unclear in {unclear}.",
        places=len(results),
        growing=growing,
        falling=falling,
        unclear=len(results) - growing - falling,
    )


def _of_sharing(joint: JointFit, shared: Mapping[str, Estimate]) -> Iterator[Note]:
    centre = joint.centre
    if not joint.has_converged:
        message = "Not converged: the places' joint fit was still improving. Narrow the priors, or share fewer values."
        yield Note.warning(NoteKind.NOT_CONVERGED, message)
    message = "The places were fitted together. The draws are from Laplace's approximation to their joint posterior."
    yield Note.detail(NoteKind.METHOD, message)
    for index, (name, estimate) in enumerate(shared.items()):
        verb = "is" if index < centre.shared_count else "centres on"
        template = "In all places, {name} " + verb + " {median:~3} (95%: {low:~3} to {high:~3})."
        yield Note.detail(
            NoteKind.SHARED_VALUE, template, name=name, median=estimate.median, low=estimate.q025, high=estimate.q975
        )
    if centre.walk.size:
        values = dict(zip(centre.walk_space.labels, centre.walk_space.to_points(centre.walk[None])[0].tolist()))
        words = listed(f"{name} {rounded(value, 3)}" for name, value in values.items())
        yield Note.detail(NoteKind.DRIFT, "The drift that they share has {values}.", values=Worded(values, words))


def _gathered(results: Mapping[str, OfPlace]) -> Iterator[Note]:
    """Yield each warning with its places, and the details that hold for all. Of one kind, only the commonest show."""
    places_with: dict[Note, list[str]] = {}
    for name, result in results.items():
        for note in dict.fromkeys(result.notes):
            places_with.setdefault(note, []).append(name)
    warnings: dict[NoteKind, list[Note]] = {}
    for note, names in places_with.items():
        if len(names) == len(results) > 1 and note.kind is not NoteKind.TREND:
            yield note
        elif note.is_warning:
            warnings.setdefault(note.kind, []).append(note)
    for kind, notes in warnings.items():
        notes.sort(key=lambda note: -len(places_with[note]))
        shown = _MOST_OF_A_KIND if len(notes) <= _MOST_OF_A_KIND else 1
        for note in notes[:shown]:
            yield note.about(f"In {named(places_with[note]).words}")
        others = list(dict.fromkeys(name for note in notes[shown:] for name in places_with[note]))
        if others:
            template = "There are like warnings in {count}: {places}."
            yield Note.warning(kind, template, count=counted(len(others), "more place"), places=named(others))


def _by_value(texts: Mapping[str, str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name, text in texts.items():
        groups.setdefault(text, []).append(name)
    return groups
