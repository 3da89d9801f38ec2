"""The commands. Each imports what it needs only when it runs, so that `--help` and `list` answer at once."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence

from ztui.cli.arguments import parse_arguments
from ztui.model.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    # ztui's matrices are small, and BLAS would start a thread for every core of a shared machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    warnings.simplefilter("ignore", RuntimeWarning)  # NumPy's, of an overflow that the result already tells of
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
    try:
        status = arguments.command(arguments)
        sys.stdout.flush()
    except InputError as error:
        print(f"ztui: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("ztui: memory ran out. Ask for fewer rows, runs or cells, or for fewer --jobs.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nztui: stopped.", file=sys.stderr)
        return 130
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python fails again as it exits
        if isinstance(error, BrokenPipeError):
            return 0  # the reader has seen enough
        print(f"ztui: cannot write the output: {error.strerror}.", file=sys.stderr)
        return 2
    return status
