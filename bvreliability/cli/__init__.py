"""The `bvreliability` command."""

import os
import sys
import warnings
from collections.abc import Sequence

from bvreliability.cli.arguments import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0, or 2 for a user's mistake."""
    arguments = parse(sys.argv[1:] if argv is None else argv)
    # Imported late so that --help and --version answer at once.
    from bvreliability.cli.commands import COMMANDS

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            output = COMMANDS[arguments.command](arguments)
        shown = " ".join(output.split())
        for text in dict.fromkeys(str(warning.message) for warning in caught):
            if arguments.json or text not in shown:
                print(f"bvreliability: warning: {text}", file=sys.stderr)
        encoding = sys.stdout.encoding or "utf-8"
        print(output.encode(encoding, "backslashreplace").decode(encoding), end="", flush=True)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, ImportError, MemoryError) as error:
        reason = " ".join(str(error).split()) or "out of memory"
        print(f"bvreliability: error: {reason}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
