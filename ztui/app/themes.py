"""The colours of the panes. Those of the charts are in `ztui.charts.terminal.look`."""

from __future__ import annotations

from dataclasses import replace

from textual.theme import BUILTIN_THEMES, Theme

from ztui.charts.terminal.look import Look


def theme_of(look: Look) -> Theme:
    if look.colours > 16:
        primary, accent, text, paper, surface, muted, edge = (
            ("#56b4e9", "#e69f00", "#e4e4e4", "#121212", "#1c1c1c", "#949494", "#6c6c6c")
            if look.dark
            else ("#0072b2", "#a35a00", "#1c1c1c", "#ffffff", "#eeeeee", "#626262", "#9e9e9e")
        )
        return Theme(
            f"ztui-{look.dark}",
            primary,
            accent=accent,
            warning=accent,
            error="#ff5f5f" if look.dark else "#af0000",
            foreground=text,
            background=paper,
            surface=surface,
            dark=look.dark,
            variables={"muted": muted, "edge": edge},
        )
    # With 16 colours or none, the terminal's own text and background are the only pair sure to be legible.
    base = BUILTIN_THEMES["ansi-dark" if look.dark else "ansi-light"]
    plain = {"muted": "ansi_default", "edge": "ansi_default", "input-cursor-text-style": "reverse"}
    plain |= {
        f"input-{part}-{side}": "ansi_default"
        for part in ("cursor", "selection")
        for side in ("background", "foreground")
    }
    return replace(
        base,
        name=f"ztui-ansi-{look.dark}",
        primary="ansi_bright_cyan" if look.dark else "ansi_blue",
        accent="ansi_yellow" if look.dark else "ansi_magenta",
        variables=base.variables | plain,
    )
