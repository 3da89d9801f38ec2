"""The commands. Each imports what it needs only when it runs, so that `--help` and `list` answer at once."""

import sys


def main(argv: list[str] | None = None) -> int:
    """Run a command, and return its exit status. Nothing is imported before Ctrl+C can be caught."""
    try:
        from ztui.cli.dispatch import run_command

        return run_command(sys.argv[1:] if argv is None else argv)
    except KeyboardInterrupt:
        print("\nztui: stopped.", file=sys.stderr)
        return 130
