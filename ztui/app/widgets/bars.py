"""The one-line bars. Each repaints only when what it shows has changed."""

from __future__ import annotations

from typing import NamedTuple

from rich.cells import cell_len
from textual.content import Content
from textual.reactive import reactive
from textual.widget import Widget

from ztui.app.actions import KeyHint
from ztui.app.form.row import Row
from ztui.app.views import VIEWS, View
from ztui.model.text import plain, shorten


class TitleBar(Widget):
    """The scenario's title on the left, and the run's status on the right."""

    title = reactive("")
    status = reactive("")

    def show(self, title: str, status: str) -> None:
        self.title = title
        self.status = status

    def render(self) -> Content:
        status = plain(self.status)
        room = max(self.size.width - len(status) - 9, 0)
        title = shorten(plain(self.title), room)
        return Content.assemble(
            (" ztui ", "bold reverse"), " ", (title, "bold"), " " * (room - cell_len(title) + 1), status
        )


class _TabLayout(NamedTuple):
    longest_name: int  # a longer one is cut to four letters at most
    after_number: str
    between_tabs: str

    def label(self, view: View) -> str:
        """Return what follows the view's number."""
        if len(view.name) <= self.longest_name:
            return self.after_number + view.name
        return self.after_number + view.name[: min(self.longest_name, 4)]

    @property
    def width(self) -> int:
        return len(self.between_tabs.join(self.label(view) for view in VIEWS)) + len(VIEWS)


_TAB_LAYOUTS = (  # the widest first
    _TabLayout(20, " ", "  "),
    _TabLayout(9, " ", " "),
    _TabLayout(9, "", " "),
    _TabLayout(5, "", " "),
    _TabLayout(0, "", " "),
)


class TabBar(Widget):
    """The views, each with its number key, in the widest layout that fits."""

    chosen = reactive[View | None](None)

    def show(self, chosen: View) -> None:
        self.chosen = chosen

    def render(self) -> Content:
        layout = next((layout for layout in _TAB_LAYOUTS if layout.width <= self.size.width), _TAB_LAYOUTS[-1])
        tabs = []
        for number, view in enumerate(VIEWS, 1):
            if view is self.chosen:
                tabs.append(Content.styled(f"{number}{layout.label(view)}", "bold reverse $primary"))
            else:
                tabs.append(Content.assemble((str(number), "$primary"), (layout.label(view), "$muted")))
        margin = " " if layout.width < self.size.width else ""
        return Content(margin) + Content(layout.between_tabs).join(tabs)


class KeyBar(Widget):
    """Keys, each with what it does. The last two always show; of the rest, as many as fit."""

    hints = reactive[tuple[KeyHint, ...]](())

    def show(self, hints: tuple[KeyHint, ...]) -> None:
        self.hints = hints

    def render(self) -> Content:
        hints = [Content.assemble(" ", (key, "bold $primary"), f" {label} ") for key, label in self.hints]
        while len(hints) > 2 and sum(hint.cell_length for hint in hints) > self.size.width:
            del hints[-3]
        return Content("").join(hints)


class HintBar(Widget):
    """The highlighted row's name, as files and commands have it, and its meaning."""

    subject = reactive("")
    meaning = reactive("")

    def show(self, row: Row) -> None:
        self.subject = row.subject
        self.meaning = row.hint

    def render(self) -> Content:
        name = plain(self.subject)
        meaning = plain(self.meaning)
        if cell_len(name + meaning) + 3 > self.size.width:
            name = name.partition(" = ")[0]
        return Content.assemble(
            " ", (name, "bold"), (shorten(f": {meaning}", self.size.width - cell_len(name) - 1), "$muted")
        )
