"""The `bvreliability` command."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from bvreliability.cli import streams
from bvreliability.cli.parser import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0, 2 for a mistake, or 130 for Ctrl-C."""
    try:
        with streams.interruptible():
            return _run(parse(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:
        return 130
    except (OSError, ImportError, MemoryError) as error:
        return _fail(str(error))
    except SystemExit:  # argparse has printed the help or a mistake, perhaps to a closed pipe
        streams.flush()
        raise


def _run(arguments: Namespace) -> int:
    # Imported late so that --help and --version answer at once.
    from bvreliability.cli.commands import COMMANDS
    from bvreliability.cli.messages import reworded
    from bvreliability.io.plain_text import printable

    try:
        # The command is a program of its own, so these filters are nobody else's.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            output = COMMANDS[arguments.command](arguments)
    except ValueError as error:
        return _fail(printable(reworded(" ".join(str(error).split()), arguments)))
    shown = " ".join(output.split())
    for text in dict.fromkeys(reworded(str(warning.message), arguments) for warning in caught):
        if arguments.json or text not in shown:
            streams.write_error(f"bvreliability: warning: {printable(text)}")
    streams.write_output("\n".join(map(printable, output.split("\n"))))
    return 0


def _fail(reason: str) -> int:
    streams.write_error(f"bvreliability: error: {' '.join(reason.split()) or 'out of memory'}")
    return 2
