"""Saving, loading, and text that must stay text."""

import copy
import io
import json
import os
import pickle
import pickletools
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib import load_pickle
from support import DATA, SURV, dataset

import bvreliability as bvr

EYES = dataset("retinopathy")
NEW = pd.DataFrame({"age": [10, 40], "type": ["juvenile", "adult"]})
FORMULA = f"{SURV} ~ bs(age, df=4) + C(type, Sum) + center(np.log(age))"
SAVED = DATA / "saved_v1"


@pytest.fixture(scope="module")
def result():
    model = bvr.MarshallOlkinType1.from_formula(
        FORMULA, EYES, {"lambda1": "~ type"}, baseline="weibull"
    )
    return model.fit(cov_type="cluster", cov_kwds={"groups": EYES.id // 50})


def answers(one):
    return str(one.summary()), one.get_prediction(
        NEW, times=30, method="delta"
    ).summary_frame().round(12).to_json()


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_new_process_gives_the_same_answers(result, tmp_path, remove_data):
    result.save(tmp_path / "fit", remove_data=remove_data)
    script = (
        "import json, pickle, sys, pandas as pd; one = pickle.load(open(sys.argv[1], 'rb'));"
        f"new = pd.DataFrame({NEW.to_dict()});"
        "print(json.dumps([str(one.summary()), one.get_prediction(new, "
        "times=30, method='delta').summary_frame().round(12).to_json()]))"
    )
    output = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "fit"], capture_output=True, check=True
    )
    assert tuple(json.loads(output.stdout)) == answers(result)
    assert result.model.endog.shape == (197, 4)


def test_every_way_of_copying(result, tmp_path):
    stream = io.BytesIO()
    result.save(stream)
    result.save(tmp_path / "fit")
    twins = [
        bvr.load(io.BytesIO(stream.getvalue())),
        type(result).load(tmp_path / "fit"),
        load_pickle(str(tmp_path / "fit")),
        copy.deepcopy(result),
    ]
    assert all(answers(twin) == answers(result) for twin in twins)
    assert twins[0].bootstrap(4, rng=0).replicates.equals(result.bootstrap(4, rng=0).replicates)
    assert twins[0].model.fit().llf == pytest.approx(result.llf)


def test_the_file_is_small_and_names_nothing_private(result):
    content = pickle.dumps(result)
    assert [value for _, value, _ in pickletools.genops(content) if isinstance(value, str)] == [
        "bvreliability",
        "restore",
    ]
    assert len(content) < 25_000


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-01-01", periods=197, tz="UTC"),
        pd.MultiIndex.from_arrays([EYES.type, EYES.id]),
        pd.Index(EYES.id.astype(str)),
    ],
)
def test_row_labels_and_odd_levels_survive(index):
    data = EYES.assign(band=pd.cut(EYES.age, [0, 15, 60])).set_axis(index)
    original = bvr.BVGE.from_formula(f"{SURV} ~ band", data, subset=data.age.to_numpy() > 3).fit()
    twin = pickle.loads(pickle.dumps(original))
    assert twin.predict(which="mttf").to_dict() == original.predict(which="mttf").to_dict()
    assert twin.predict(data[:3], which="mttf").equals(original.predict(data[:3], which="mttf"))


def test_the_caller_s_functions(tmp_path):
    def decades(age):
        return age / 10

    original = bvr.BVGE.from_formula(f"{SURV} ~ decades(age)", EYES).fit()
    original.save(tmp_path / "fit")
    assert answers(bvr.load(tmp_path / "fit")) == answers(original)
    bvr.data.covariates.recipes._ALIVE.clear()  # as in a new process
    assert answers(copy.deepcopy(original)) == answers(original)
    assert answers(bvr.load(tmp_path / "fit", namespace={"decades": decades})) == answers(original)
    assert str(bvr.load(tmp_path / "fit").summary()) == str(original.summary())
    with pytest.raises(bvr.DataError, match="'decades'.*namespace="):
        bvr.load(tmp_path / "fit").predict(NEW, times=1)


def test_without_the_data():
    full = bvr.FreundLocation(dataset("freund_location_unknown")).fit()
    bare = full.model.fit()
    bare.remove_data()
    bare = pickle.loads(pickle.dumps(bare))
    assert str(bare.summary(alpha=0.1)) == str(full.summary(alpha=0.1))
    rough = bare.get_prediction(times=1)
    assert (rough.method, full.get_prediction(times=1).method) == ("delta", "adjusted")
    with pytest.warns(bvr.EstimationWarning, match="data were removed.*anti-conservative"):
        table = rough.summary_frame()
    assert table.equals(full.get_prediction(times=1, method="delta").summary_frame())
    assert bare.conf_int(side="upper").equals(full.conf_int(side="upper"))
    for needs_data in (
        bare.test_symmetry,
        bare.bootstrap,
        bare.goodness_of_fit,
        bare.model.fit,
        lambda: bare.conf_int(method="profile"),
        lambda: bare.endog,
    ):
        with pytest.raises(bvr.DataError, match="remove_data"):
            needs_data()


def test_newer_and_damaged_files(result, tmp_path):
    content, (function, (version, payload)) = pickle.dumps(result), result.__reduce__()
    with pytest.raises(bvr.DataError, match=f"version {version + 1} by a newer"):
        function(version + 1, payload)
    flipped = bytearray(content)
    flipped[len(content) // 2] ^= 1
    for damaged in (
        b"",
        content[:200],
        bytes(flipped),
        b"time1,time2",
        pickle.dumps([1]),
        pickle.dumps(os.getcwd),
    ):
        with pytest.raises(bvr.DataError, match="damaged"):
            bvr.load(io.BytesIO(damaged))


def test_a_failed_save_leaves_the_old_file(result, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space")

    (tmp_path / "fit").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        result.save(tmp_path / "fit")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("fit", "old")]


@pytest.mark.parametrize("name", ["formula", "stripped", "location", "constrained", "bayes"])
def test_version_one_files_still_open(name):
    expected, loaded = (
        json.loads((SAVED / "answers.json").read_text())[name],
        bvr.load(SAVED / f"{name}.bvr"),
    )
    new = NEW if name in ("formula", "stripped") else None
    assert loaded.params.to_dict() == pytest.approx(expected["params"], rel=1e-12)
    # The answers are those of the methods that were then the default.
    limits = loaded.conf_int() if name == "bayes" else loaded.conf_int(method="log")
    released = {} if name == "bayes" else {"method": "delta"}
    assert limits.to_numpy() == pytest.approx(np.array(expected["conf_int"]), rel=1e-7)
    table = loaded.get_prediction(new, times=expected["time"], **released).summary_frame()
    assert table.to_numpy() == pytest.approx(np.array(expected["prediction"]), rel=1e-6)
    assert str(loaded.nobs) in str(loaded.summary())
    if "llf" in expected:
        assert loaded.model.loglike(loaded.params) == pytest.approx(expected["llf"])


@pytest.mark.parametrize("name", ["pair", "masked", "stripped"])
def test_version_two_files_still_open(name):
    expected = json.loads((DATA / "saved_v2" / "answers.json").read_text())[name]
    loaded = bvr.load(DATA / "saved_v2" / f"{name}.bvr")
    assert loaded.params.to_dict() == pytest.approx(expected["params"], rel=1e-12)
    limits = loaded.conf_int(method="log").to_numpy()
    assert limits == pytest.approx(np.array(expected["conf_int"]), rel=1e-7)
    new = None if name == "masked" else NEW
    table = loaded.get_prediction(new, times=expected["time"], method="delta").summary_frame()
    assert table.to_numpy() == pytest.approx(np.array(expected["prediction"]), rel=1e-6)
    if name != "stripped":
        assert loaded.model.loglike(loaded.params) == pytest.approx(expected["llf"])


@pytest.mark.parametrize("name", ["window", "rounded", "stripped"])
def test_version_three_files_still_open(name):
    expected = json.loads((DATA / "saved_v3" / "answers.json").read_text())[name]
    loaded = bvr.load(DATA / "saved_v3" / f"{name}.bvr")
    assert loaded.params.to_dict() == pytest.approx(expected["params"], rel=1e-12)
    table = loaded.get_prediction(NEW, times=30, method="delta").summary_frame()
    assert table.to_numpy() == pytest.approx(np.array(expected["prediction"]), rel=1e-6)
    assert f"Close pairs: {expected['close_pairs']}" in " ".join(str(loaded.summary()).split())
    if name != "stripped":
        assert loaded.model.loglike(loaded.params) == pytest.approx(expected["llf"])


@pytest.mark.parametrize("name", ["own_ages", "standby", "repaired", "repaired_stripped"])
def test_version_three_files_of_own_ages_standby_and_repairs_still_open(name):
    expected = json.loads((DATA / "saved_v3" / "answers.json").read_text())[name]
    loaded = bvr.load(DATA / "saved_v3" / f"{name}.bvr")
    assert loaded.params.to_dict() == pytest.approx(expected["params"], rel=1e-12)
    assert loaded.bse.to_dict() == pytest.approx(expected["bse"], rel=1e-9)
    predicted = loaded.predict(expected["exog"], **expected["asked"]).to_numpy().item()
    assert predicted == pytest.approx(expected["prediction"], rel=1e-6)
    assert str(loaded.nobs) in str(loaded.summary())
    if not name.endswith("stripped"):
        assert loaded.model.loglike(loaded.params) == pytest.approx(expected["llf"])


def test_a_window_is_saved_in_a_version_that_earlier_releases_refuse():
    model = bvr.FreundShock(EYES, window=1)
    assert model.__reduce__()[1][0] > 2
    assert copy.deepcopy(model).fit().llf == model.fit().llf != bvr.FreundShock(EYES).fit().llf


def test_names_stay_text():
    level, column = "<b>&{x}^~_%$\\", "=1+<i>"
    data = EYES.replace({"type": {"juvenile": "z" + level}}).rename(columns={"time1": column})
    formula = f'Surv(Q("{column}"), status1) + Surv(time2, status2) ~ type'
    summary = bvr.BVGE.from_formula(formula, data).fit().summary(yname=column, title="<script>")
    assert level in summary.as_text()
    for html in (summary.as_html(), summary._repr_html_(), summary.tables[3]._repr_html_()):
        assert "&lt;b&gt;&amp;" in html
        assert not any(tag in html for tag in ("<b>", "<i>", "<script>"))
    for latex in (summary.as_latex(), summary._repr_latex_(), summary.tables[3].as_latex_tabular()):
        assert (
            r"\textless{}b\textgreater{}\&\{x\}\textasciicircum{}\textasciitilde{}\_\%\$\textbackslash{}"
            in latex
        )
    assert ",'=1+<i>," in summary.as_csv()


def test_everything_that_users_get_back_can_be_copied():
    model = bvr.FreundCensored(dataset("freund_type1"))
    fit, posterior = model.fit(), model.fit_bayes(draws=200)
    study = bvr.monte_carlo(
        fit.get_distribution(),
        30,
        3,
        estimators={"own": lambda d: bvr.FreundCensored(d).fit()},
        rng=0,
    )
    items = [
        fit.get_prediction(times=1),
        fit.get_prediction(times=1, method="bootstrap", reps=9, rng=0),
        posterior.get_prediction(times=1),
    ]
    items += [fit.bootstrap(9, rng=0), fit.test_symmetry(), fit.get_distribution(), study]
    for item in (*items, bvr.compare(dataset("freund_type1"), ["freund", "bvge"])):
        assert repr(pickle.loads(pickle.dumps(item))) == repr(copy.deepcopy(item)) == repr(item)


def keys_of(state, path=""):
    """Every key of a stored state, down to but not into its values and learned formulas."""
    if isinstance(state, list):
        return {key for item in state for key in keys_of(item, path)}
    if not isinstance(state, dict) or "$" in state or path.endswith(("recipe", "terms", "limits")):
        return set()
    return {
        name
        for key, item in state.items()
        for name in {f"{path}/{key}"} | keys_of(item, f"{path}/{key}")
    }


@pytest.mark.parametrize("name", ["formula", "stripped", "location", "constrained", "bayes"])
def test_saving_again_writes_the_keys_of_the_format(name):
    def stored(content):
        payload = max(
            (v for _, v, _ in pickletools.genops(content) if isinstance(v, bytes)), key=len
        )
        return keys_of(json.loads(zlib.decompress(payload)))

    content = (SAVED / f"{name}.bvr").read_bytes()
    assert stored(content) - {"/space/own"} <= stored(pickle.dumps(bvr.load(io.BytesIO(content))))


def test_a_path_may_start_at_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    model = bvr.FreundCensored(dataset("freund_type1"))
    for name, item in {"model": model, "fit": model.fit(), "bayes": model.fit_bayes()}.items():
        item.save(f"~/{name}")
        assert (tmp_path / name).is_file()
        assert repr(bvr.load(Path("~", name))) == repr(item)
