"""Pickles other than saved files: for workers, and in old protocols."""

import datetime
import io
import pickle
import threading
import uuid
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from support import dataset

import bvreliability as bvr

EYES = dataset("retinopathy")
MODEL = bvr.MarshallOlkinType1
UNPACKED = []


class Root:
    def __call__(self, x):
        return np.sqrt(x)

    def __reduce__(self):
        return unpacked_root, ()


def unpacked_root():
    UNPACKED.append(True)
    return Root()


def test_local_functions_reach_workers():
    def root(x):
        return np.sqrt(x)

    names = {"root": root, "limits": SimpleNamespace(old=20)}
    result = MODEL.from_formula("~ root(age) + I(age > limits.old)", EYES, eval_env=names).fit()
    (found,) = joblib.Parallel(2)([joblib.delayed(result.predict)(EYES[:3], times=60)])
    assert found.equals(result.predict(EYES[:3], times=60))


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_load_opens_every_protocol_and_runs_no_pickled_code(protocol):
    result = MODEL.from_formula("~ root(age)", EYES, eval_env={"root": Root()}).fit()
    content = pickle.dumps(result, protocol)
    UNPACKED.clear()
    assert bvr.load(io.BytesIO(content)).params.equals(result.params)
    assert not UNPACKED
    assert pickle.loads(content).params.equals(result.params)
    assert UNPACKED


def test_a_saved_file_holds_no_code():
    result = MODEL.from_formula("~ root(age)", EYES, eval_env={"root": Root()}).fit()
    result.save(file := io.BytesIO())
    UNPACKED.clear()
    assert pickle.loads(file.getvalue()).llf == result.llf
    assert not UNPACKED


def test_functions_that_are_hard_to_pickle_do_not_stop_a_pickle():
    lock, fits = threading.Lock(), []

    def locked(x):
        with lock:
            return np.sqrt(x)

    def circular(x):
        return x + 0 * len(fits)

    fits.append(MODEL.from_formula("~ locked(age) + circular(age)", EYES).fit())
    twin = pickle.loads(pickle.dumps(fits[0]))
    assert twin.predict(EYES[:2], times=60).equals(fits[0].predict(EYES[:2], times=60))


@pytest.mark.parametrize(
    "level",
    [Decimal, Fraction, datetime.time, lambda i: uuid.UUID(int=i), lambda i: bytes([65 + i])],
)
def test_categories_of_other_types_are_saved(level):
    data = EYES.assign(k=[level(i % 2) for i in range(len(EYES))])
    result = MODEL.from_formula("~ C(k)", data).fit()
    result.save(file := io.BytesIO())
    opened = bvr.load(io.BytesIO(file.getvalue()))
    assert opened.predict(data[:2], times=60).equals(result.predict(data[:2], times=60))
