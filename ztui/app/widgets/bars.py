"""The one-line bars. Each repaints only when what it shows has changed."""

from __future__ import annotations

from rich.cells import cell_len
from textual.content import Content
from textual.reactive import reactive
from textual.widget import Widget

from ztui.app.rows import Row, SettingRow
from ztui.app.views import VIEWS, View
from ztui.model.text import plain, shorten


class TitleBar(Widget):
    title, status = reactive(""), reactive("")

    def show(self, title: str, status: str) -> None:
        self.title, self.status = title, status

    def render(self) -> Content:
        title, status = plain(self.title), plain(self.status)
        room = max(self.size.width - len(status) - 9, 0)
        title = shorten(title, room)
        return Content.assemble(
            (" ztui ", "bold reverse"), " ", (title, "bold"), " " * (room - cell_len(title) + 1), status
        )


class TabBar(Widget):
    chosen = reactive[View | None](None)

    def show(self, chosen: View) -> None:
        self.chosen = chosen

    def render(self) -> Content:
        for length, space, gap in ((20, " ", "  "), (9, " ", " "), (9, "", " "), (5, "", " "), (0, "", " ")):
            names = [space + (view.name if len(view.name) <= length else view.name[: min(length, 4)]) for view in VIEWS]
            if len(gap.join(names)) + len(names) <= self.size.width:
                break
        has_room = len(gap.join(names)) + len(names) < self.size.width
        return Content(" " if has_room else "") + Content(gap).join(
            Content.styled(f"{n}{name}", "bold reverse $primary")
            if view is self.chosen
            else Content.assemble((str(n), "$primary"), (name, "$muted"))
            for n, (view, name) in enumerate(zip(VIEWS, names), 1)
        )


class KeyBar(Widget):
    """Keys, each with what it does. The last two always show; of the rest, as many as fit."""

    hints = reactive[tuple[tuple[str, str], ...]](())

    def show(self, hints: tuple[tuple[str, str], ...]) -> None:
        self.hints = hints

    def render(self) -> Content:
        hints = [Content.assemble(" ", (key, "bold $primary"), f" {label} ") for key, label in self.hints]
        while len(hints) > 2 and sum(hint.cell_length for hint in hints) > self.size.width:
            del hints[-3]
        return Content("").join(hints)


class HintBar(Widget):
    """The highlighted row's whole name and its meaning, which the narrow form may have cut."""

    parts = reactive(("", ""))

    def show(self, row: Row) -> None:
        is_cut = isinstance(row, SettingRow) and len(row.editable) > 8
        self.parts = f"{row.name} = {row.editable}" if is_cut else row.name, row.hint

    def render(self) -> Content:
        name, meaning = map(plain, self.parts)
        if cell_len(name + meaning) + 3 > self.size.width:
            name = name.partition(" = ")[0]
        return Content.assemble(
            " ", (name, "bold"), (shorten(f": {meaning}", self.size.width - cell_len(name) - 1), "$muted")
        )
