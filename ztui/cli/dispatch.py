"""Runs the command that the arguments name, and turns what goes wrong into a message and an exit status."""

from __future__ import annotations

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ztui.cli.arguments import parse_arguments
from ztui.execution.collector import collect_seldom
from ztui.model.errors import InputError


def run_command(argv: Sequence[str]) -> int:
    # ztui's matrices are small, and BLAS would start a thread for every core of a shared machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    warnings.simplefilter("ignore", RuntimeWarning)  # NumPy's, of an overflow that the result already reports
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    collect_seldom()
    arguments = parse_arguments(argv)
    try:
        with _errors_after_ctrl_c_as_interrupts():
            status = arguments.command(arguments)
            sys.stdout.flush()
    except InputError as error:
        print(f"ztui: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("ztui: memory ran out. Ask for fewer rows, runs or cells, or for fewer --jobs.", file=sys.stderr)
        return 1
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python fails again as it exits
        if isinstance(error, BrokenPipeError):
            return 0  # the reader has seen enough
        print(f"ztui: cannot write the output: {error.strerror}.", file=sys.stderr)
        return 2
    except Exception as error:
        from ztui.io.faults import record_fault

        print(f"ztui: {record_fault(error)}", file=sys.stderr)
        return os.EX_SOFTWARE
    return status


@contextmanager
def _errors_after_ctrl_c_as_interrupts() -> Iterator[None]:
    """After Ctrl+C, any error is that interruption. NumPy turns one during its import into an ImportError."""
    was_interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal was_interrupted
        was_interrupted = True
        raise KeyboardInterrupt

    is_main_thread = threading.current_thread() is threading.main_thread()
    is_ours = is_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if is_ours:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except Exception:
        if was_interrupted:
            raise KeyboardInterrupt from None
        raise
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
