"""With ZTUI_DEBUG=1, says on standard error which method ran, what was compiled, and what came from a cache."""

import os
import sys


def is_on() -> bool:
    return os.environ.get("ZTUI_DEBUG", "") not in ("", "0")


def log(message: str) -> None:
    if is_on():
        print(f"ztui debug: {message}", file=sys.stderr, flush=True)
