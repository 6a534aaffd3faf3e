"""Time this package and its peers in one run, check that they agree, and print the ratios."""

import argparse
import warnings

import commands
import exponential
import repeated
import wear

BENCHMARKS = {
    one.__name__: one
    for group in (exponential, wear, repeated, commands)
    for one in group.BENCHMARKS
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default all")
    names = parser.parse_args().names or BENCHMARKS
    warnings.simplefilter("ignore")  # of thin samples, and from the peers
    print("| work | against | ours | theirs | ratio | target | met |" + "\n" + "|---" * 7 + "|")
    for name in names:
        BENCHMARKS[name]()
