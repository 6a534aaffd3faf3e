"""The docstrings: every example runs and prints what it shows, and no section is missing."""

import doctest
import importlib
import inspect
import pkgutil
import re
import warnings

import pytest
from matplotlib import pyplot

import bvreliability as bvr

# Users are handed these, and never call their constructors.
RETURNED = [
    bvr.Results,
    bvr.BayesResults,
    bvr.BootstrapResults,
    bvr.Prediction,
    bvr.Forecast,
    bvr.HypothesisTest,
    bvr.GoodnessOfFit,
    bvr.MonteCarloResults,
    bvr.SampleSize,
    bvr.Comparison,
    bvr.Analysis,
    bvr.RepairResults,
    bvr.Outlook,
    bvr.RepairAnalysis,
]
# Hooks that statsmodels and pandas call.
HOOKS = {"Model.initialize", "Comparison.copy"}


def examples():
    names = [found.name for found in pkgutil.walk_packages(bvr.__path__, "bvreliability.")]
    modules = [importlib.import_module(name) for name in names if not name.endswith("__main__")]
    # restore gives the top level as its module, so the search of its own file passes it over.
    owners = [bvr.restore, *modules]
    return [
        test for owner in owners for test in doctest.DocTestFinder().find(owner) if test.examples
    ]


def public():
    found = {name: getattr(bvr, name) for name in bvr.__all__}
    found |= {"datasets.load": bvr.datasets.load, "datasets.describe": bvr.datasets.describe}
    for owner in (bvr.Model, bvr.FreundCensored, bvr.RepairablePair, bvr.Distribution, *RETURNED):
        for name, method in inspect.getmembers(owner, inspect.isroutine):
            ours = (getattr(method, "__module__", None) or "").startswith("bvreliability")
            if name.startswith("_") or not ours or not callable(method):
                continue
            stub = (method.__doc__ or "").startswith("Not available")
            if not (stub or method.__qualname__ in HOOKS or method in found.values()):
                found[f"{owner.__name__}.{name}"] = method
    return found


EXAMPLES, PUBLIC = examples(), public()


def sections(item):
    return set(re.findall(r"^(\w+)\n-{3,}$", inspect.cleandoc(item.__doc__), re.MULTILINE))


def takes_arguments(item):
    if inspect.ismodule(item) or item in RETURNED:
        return False
    if inspect.isclass(item) and issubclass(item, Exception):
        return False
    return bool(set(inspect.signature(item).parameters) - {"self"})


@pytest.mark.parametrize("test", EXAMPLES, ids=lambda test: test.name)
def test_example_prints_what_it_shows(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test.globs = {"__name__": "__main__"}
    report = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    pyplot.close("all")
    assert not outcome.failed, "".join(report)
    # Python hides from users the deprecations that one dependency raises in another.
    assert not [
        str(one.message) for one in caught if not issubclass(one.category, DeprecationWarning)
    ]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_has_its_sections(name):
    item, needed = PUBLIC[name], {"Examples"}
    if takes_arguments(item):
        needed.add("Parameters")
    if inspect.isroutine(item) and inspect.signature(item).return_annotation is not None:
        needed.add("Returns")
    if inspect.isclass(item) and issubclass(item, bvr.Model) and item is not bvr.Model:
        needed.add("References")
    assert needed <= sections(item)
    assert item.__doc__ in [test.docstring for test in EXAMPLES], "its example is never run"
