"""The README's tour, key by key, in a real pseudo-terminal."""

import re
from pathlib import Path

from driving import ENTER, ESCAPE, LEFT, terminal

README = (Path(__file__).resolve().parents[2] / "README.md").read_text("utf-8")
TOUR = README.partition("## A one-minute tour")[2].partition("Commands and")[0]
RIGHT = "\x1b[C"
FOUND_BY = {
    "herd": "immunity",
    "network": "network ·",
    "measles": "easles",
    "best-lockdown": "Best",
    "weekly-counts": "Weekly counts",
    "tracing": "What tracing buys",
    "town": "A town closes",
    "hopf": "Hopf",
    "fractal": "lattice ·",
}


def test_the_tour_has_no_key_that_is_not_followed_here():
    assert set(re.findall(r"`([^`]+)`", TOUR)) == {*"p←41w%8us/NiV?q", ".html", *FOUND_BY}


def test_the_tour_shows_what_it_says():
    Path("d.csv").write_text(
        "day,cases\n" + "".join(f"{day},{round(3 * 1.2**day) - day % 2 * 2}\n" for day in range(14))
    )
    with terminal(size=(100, 30)) as screen:

        def press(keys, *phrases):
            screen.type(keys)
            screen.sees(*phrases)

        def back():
            screen.sees("Esc back")
            screen.type(ESCAPE)
            screen.wait_until(lambda: "Esc back" not in screen.screen)

        screen.sees("Munz 2009, Fig. 3", "The zombies win")
        press("p" + LEFT * 14, "The living win", "munz-fig3")
        press("4", "The living win for now", "The zombies win in", "Removed keep coming back")
        press("3", "The peak of Zombies is least")
        press("1", "The living win.")
        press("w", "multiply by")
        press(ENTER, "Interventions", "_time")
        press(RIGHT + "C", "Compared runs", "peak Z")
        back()
        press("%", "give or take")
        press("8", "Find the best intervention")
        press("1", "5-95%")
        screen.type("uuu")
        screen.wait_until(lambda: "Interventions" not in screen.screen)
        press("s" + ENTER, "Saved")
        assert Path("munz-fig3.csv").read_text().startswith("t,S,Z,R") and Path("munz-fig3.ztui.toml").exists()
        press("y" + ENTER, "Copied the CSV")
        press("s", "a brief to send")
        press("peace.html" + ENTER, "peace.ztui.toml")
        assert "The living win" in Path("peace.html").read_text("utf-8")
        press("/", "Presets and models", "Lessons")
        press("can the living win" + ENTER, "Hold ← to lower the bite rate")
        for words, phrase in FOUND_BY.items():
            press("/" + words, "Presets and models")
            screen.type(ENTER)
            screen.wait_until(lambda: "Presets and models" not in screen.screen)
            screen.sees(phrase)
        press("N", "Each flow is", "R 9405")
        press(ESCAPE, "w what if")
        press("i", "A table, such as")
        press("d.csv" + ENTER, "Which column is the time?")
        press(ENTER, "Which column was observed?")
        press(ENTER, "What does 'cases' count?")
        press(ENTER, "Which values are to be fitted?")
        press(ENTER + "H", "Forecast", "95%")
        press("V", "holds")
        back()
        press("?", "─ Keys")
        back()
        screen.type("q")
        screen.wait_until(lambda: screen.process.poll() is not None or "Save it first?" in screen.screen)
        screen.type("n")
        assert screen.exit_status() == 0
