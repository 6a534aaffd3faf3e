"""The first release, taken from git and run in a process of its own."""

import atexit
import io
import os
import pickle
import subprocess
import sys
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import jobs

COMMIT = "83a2942"
ROOT = Path(__file__).resolve().parents[2]


@cache
def _checkout():
    command = ["git", "archive", "--format=zip", COMMIT]
    archive = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    place = tempfile.TemporaryDirectory()
    zipfile.ZipFile(io.BytesIO(archive)).extractall(place.name)
    return place


def folder():
    return Path(_checkout().name)


@cache
def _server():
    env = os.environ | {"PYTHONPATH": str(folder())}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, jobs.__file__], env=env, **pipes)
    atexit.register(process.communicate)
    # Otherwise the package would race itself.
    assert Path(pickle.load(process.stdout)).is_relative_to(folder())
    return process


class Released:
    """A `partial` of a function in `jobs`, for the release to run and to time."""

    def __init__(self, call):
        self._request = call.func.__name__, call.args, call.keywords

    def turn(self):
        pickle.dump(self._request, _server().stdin)
        _server().stdin.flush()
        return pickle.load(_server().stdout)
