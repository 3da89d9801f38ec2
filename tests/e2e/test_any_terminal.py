"""Colours, glyphs, small screens and slow lines."""

import re
from pathlib import Path

import pytest
from driving import ENTER, LEFT, terminal, using

from ztui.io.folders import user_folder

BRAILLE = re.compile("[\u2801-\u28ff]")


def colour_codes(received):
    codes = set()
    for sequence in re.findall(rb"\x1b\[([0-9;]*)m", received):
        for code in re.findall(rb"[34]8;2(?:;\d+){3}|[34]8;5;\d+|\d+", sequence):
            kind = {b"2": "true", b"5": "256"}[code[3:4]] if b";" in code else "16"
            codes |= {kind} if b";" in code or re.fullmatch(rb"(3|4|9|10)[0-7]", code) else set()
    return codes


@pytest.mark.parametrize(
    ("environment", "expected"),
    [({"COLORTERM": "truecolor"}, {"true"}), ({}, {"256"}), ({"TERM": "xterm"}, {"16"}), ({"NO_COLOR": "1"}, set())],
)
def test_only_the_colours_that_the_terminal_has(environment, expected):
    with terminal("miranda-fig7", **environment) as screen:
        screen.sees("is least")
        screen.type("1/")
        screen.sees("type to search")
        assert colour_codes(screen.received) == expected
        row = next(y for y, line in enumerate(screen.display.display) if "Munz: can the living win?" in line)
        assert screen.display.buffer[row][5].reverse and not screen.display.buffer[row + 1][5].reverse


@pytest.mark.parametrize("locale", [{"LC_ALL": "C"}, {"LC_ALL": "", "LC_CTYPE": "", "LANG": "en_US.ISO-8859-1"}])
def test_a_locale_without_utf8_gets_only_ascii(locale):
    with terminal(**locale) as screen:
        screen.sees("The zombies win", "500+", "# Zombies")
        screen.type("6?")
        screen.sees("Reset the value")
        assert screen.received.isascii()
    with terminal("run", "munz-fig3", **locale) as screen:
        screen.sees("400+", "Zombies overtake")
        assert screen.received.isascii()


def test_glyphs_and_theme_are_remembered_and_a_flag_overrides_them():
    with terminal() as screen:
        screen.sees("The zombies win")
        assert BRAILLE.search(screen.screen) and b"\x1b[?1000h" in screen.received
        screen.type("gtq")
        assert screen.exit_status() == 0
    with terminal("--no-mouse") as screen:
        screen.sees("The zombies win", "▀")
        assert not BRAILLE.search(screen.screen) and screen.display.buffer[10][50].bg == "ffffff"
        assert b"\x1b[?1000h" not in screen.received
    (user_folder("config") / "config.toml").write_bytes(b"\xff[")
    with terminal("--glyphs", "ascii") as screen:
        screen.sees("500+")


async def test_a_small_screen_has_one_pane_and_tab_brings_the_others():
    async with using("munz-fig3", size=(50, 14)) as user:
        await user.sees("Zombies 237.2", "Bite rate", "The zombies win", "1Chart 2Phase")
        assert "Presets" not in user.screen and "Kill rate" not in user.screen
        await user.set("alpha", "0.02")
        await user.sees("The living win")
        await user.press("shift+tab")
        await user.sees("Fig. 3: basic outbreak")
        await user.press("shift+tab")
        await user.sees("At the end")


async def test_a_saved_scenario_is_in_the_picker_until_it_is_deleted():
    async with using("munz-fig3", beta=0.001) as user:
        await user.press("s")
        await user.enter("peace")
        await user.sees("Saved")
    async with using("sir") as user:
        await user.press("slash")
        await user.enter("yours peace")
        await user.sees("The living win")
    Path("peace.ztui.toml").unlink()
    async with using("sir") as user:
        await user.press("slash")
        await user.sees("lesson-munz")
        assert "Yours" not in user.screen


def test_charts_wait_for_a_slow_terminal_and_only_the_last_is_sent():
    with terminal() as screen:
        screen.sees("The zombies win")
        screen.answers = False
        asked = screen.received.count(b"\x1b[6n")
        for value in ("0.009", "0.0085", "0.008", "0.0075", "0.007", "0.0065", "0.006", "0.0055", "0.005 "):
            screen.type(LEFT)
            screen.wait_until(lambda: re.search(rf"\*Bite rate.* {value}", screen.screen))  # noqa: B023
        screen.type(ENTER + "0.001" + ENTER)
        screen.sees(" 0.001 ")
        assert "The living win" not in screen.screen
        screen.answers = True
        screen.type("\x1b[1;1R" * (screen.received.count(b"\x1b[6n") - asked))
        screen.sees("The living win")
