"""A first sitting, by keys alone, in a real pseudo-terminal."""

import base64
import re

from driving import DOWN, ENTER, ESCAPE, LEFT, terminal

END, RIGHT = "\x1b[F", "\x1b[C"


def test_a_newcomer_writes_a_model_tries_a_lockdown_and_copies_the_result():
    with terminal() as screen:
        screen.sees("The zombies win")
        screen.type("N")
        screen.sees("Each flow is", "R 9405")
        screen.type(DOWN * 8 + END + ENTER + '"I -> D : 0.01 * I",')
        screen.sees("unknown state 'D'", "R 9405")
        screen.type(DOWN * 8 + END + ENTER + "D = 0")
        screen.sees("D 8", "done")
        screen.type(ESCAPE)
        screen.sees("w what if")

        screen.type("pw")
        screen.sees("multiply by")
        screen.type(ENTER + LEFT * 3)
        screen.sees("Change of beta at t = 26 days", "done")
        screen.type("C")
        screen.sees("Compared runs", "beta_time", "peak I", "final D")
        screen.type(ESCAPE)
        screen.sees("Interventions")

        screen.type("3" + ENTER)
        screen.sees("vary")
        screen.type(RIGHT * 2 + ENTER + DOWN * 4 + ENTER + RIGHT * 2 + ENTER)
        screen.sees("y = beta_factor", "to                 1", "The peak of I is least", "done")

        screen.type("1X")
        screen.wait_until(lambda: "Interventions" not in screen.screen)
        screen.type("u")
        screen.sees("Undone", "beta changes    26", "· done")
        screen.type("y" + ENTER)
        screen.sees("Copied the CSV")
        copied = base64.b64decode(re.search(rb"\x1b\]52;c;([^\a]*)\a", screen.received)[1]).decode()
        assert copied.startswith("t,S,I,R,D,N\n0,9990,10,0,0,10000\n") and copied.count("\n") == 502

        screen.type("q")
        screen.sees("Save it first?")
        screen.type("y" + ENTER)
        assert screen.exit_status() == 0
    with open("model.toml") as file:
        assert "D = 0" in file.read()
