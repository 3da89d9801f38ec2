"""The one-line bars."""

from __future__ import annotations

from rich.cells import cell_len
from textual.content import Content
from textual.widget import Widget

from ztui.app.views import VIEWS
from ztui.model.text import plain, shorten


class Bar(Widget):
    """Repaints only when what it says has changed."""

    said: tuple[object, ...] = ()

    def say(self, *said: object) -> None:
        if said != self.said:
            self.said = said
            self.refresh()


class TitleBar(Bar):
    def render(self) -> Content:
        title, status = (plain(str(part)) for part in self.said or ("", ""))
        room = max(self.size.width - len(status) - 9, 0)
        title = shorten(title, room)
        return Content.assemble(
            (" ztui ", "bold reverse"), " ", (title, "bold"), " " * (room - cell_len(title) + 1), status
        )


class TabBar(Bar):
    def render(self) -> Content:
        for length, space, gap in ((20, " ", "  "), (9, " ", " "), (9, "", " "), (5, "", " "), (0, "", " ")):
            names = [space + (view.name if len(view.name) <= length else view.name[: min(length, 4)]) for view in VIEWS]
            if len(gap.join(names)) + len(names) <= self.size.width:
                break
        return Content(gap).join(
            Content.styled(f"{n}{name}", "bold reverse $primary")
            if view in self.said
            else Content.assemble((str(n), "$primary"), (name, "$muted"))
            for n, (view, name) in enumerate(zip(VIEWS, names), 1)
        )


class KeyBar(Bar):
    """Is told pairs of a key and what it does. The last two always show; of the rest, as many as fit."""

    def render(self) -> Content:
        parts = iter(map(str, self.said))
        hints = [Content.assemble(" ", (key, "bold $primary"), f" {label} ") for key, label in zip(parts, parts)]
        while len(hints) > 2 and sum(hint.cell_length for hint in hints) > self.size.width:
            del hints[-3]
        return Content("").join(hints)
