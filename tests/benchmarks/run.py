"""Time this package and its peers in one run, check that they agree, and print the ratios."""

import argparse
import warnings

import commands
import exponential
import last_release
import page
import repaired
import repeated
import wear
from timing import MEASURED

PUBLISHED = (
    exponential,
    wear,
    repeated,
    repaired,
    commands,
)  # each is a table of the performance page
GROUPS = {group.__name__: group.BENCHMARKS for group in (*PUBLISHED, last_release)}
BENCHMARKS = {call.__name__: [call] for group in GROUPS.values() for call in group} | GROUPS


def measure(name):
    """Run a benchmark or a group of them, and return its rows."""
    before = len(MEASURED)
    for benchmark in BENCHMARKS[name]:
        benchmark()
    return MEASURED[before:]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default all")
    parser.add_argument("--page", action="store_true", help="rewrite docs/evidence/performance.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    if arguments.page and arguments.names:
        parser.error("--page measures the whole page in one run, and takes no names")
    warnings.simplefilter("ignore")  # of thin samples, and from the peers
    print("| work | against | ours | theirs | ratio | target | met |" + "\n" + "|---" * 7 + "|")
    if arguments.page:
        page.write({group.__name__: measure(group.__name__) for group in PUBLISHED})
    else:
        for name in arguments.names or GROUPS:
            measure(name)


if __name__ == "__main__":
    main()
