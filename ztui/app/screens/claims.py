"""The papers' claims, filling in as they are recomputed."""

from __future__ import annotations

from textual.content import Content
from textual.widgets import OptionList, Static

from ztui.app.screens.dialogs import Choices, Dialog, text_of
from ztui.app.workspace import Run
from ztui.charts.pages.audit import claim_lines, verdict_counts
from ztui.results import Audit, Claim

_STYLES = {"holds": "", "differs": "$accent", "skipped": "$muted"}


class ClaimList(Dialog[Claim | None]):
    """Lists the claims with their verdicts, and returns the one whose preset is to be opened."""

    KEYS = "↑↓ choose  Enter open its preset  Esc back"

    def __init__(self) -> None:
        self.run: Run | None = None
        self._head = Static(classes="preview")
        self._list = Choices()
        self._detail = Static(classes="detail")
        super().__init__("The papers' claims", self._head, self._list, self._detail)

    @property
    def _claims(self) -> tuple[Claim, ...]:
        return self.run.result.claims if self.run and isinstance(self.run.result, Audit) else ()

    def show(self, run: Run | None, error: str) -> None:
        self.run = run
        claims = self._claims
        head, *lines = claim_lines(claims, min(self.app.size.width, 120) - 5)
        status = verdict_counts(claims)
        if not run or run.result.progress < 1:
            status += " Working..."
        self._head.update(text_of([error or status, f"# {head}"]))
        index = self._list.highlighted or 0
        self._list.set_options(Content.styled(line, _STYLES[claim.verdict]) for line, claim in zip(lines, claims))
        self._list.highlighted = min(index, len(claims) - 1) if claims else None

    def on_resize(self) -> None:
        self.show(self.run, "")

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        if event.option_index < len(self._claims):
            claim = self._claims[event.option_index]
            self._detail.update(text_of([f"# {claim.claim}", claim.reason]))

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        event.stop()
        self.dismiss(self._claims[event.option_index])
