"""Components of different ages, against a textbook likelihood and against simulation."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from statsmodels.duration.hazard_regression import PHReg
from support import ignoring

import bvreliability as bvr
from bvreliability.analysis.groups import Group
from bvreliability.inference.hypotheses.ties import tie_test

TRUTHS = {
    "load": dict(scale1=2.0, shape1=2.5, scale2=2.4, shape2=0.8, load1=2.5, load2=2.0),
    "age-shock": dict(
        scale1=2.0, sigma1=0.6, scale2=1.8, shape2=2.0, load=2.0, shock=0.1, load_effect="age"
    ),
    "frailty-shock": dict(scale1=1.5, shape1=3.0, scale2=2.0, shock=0.15, frailty=0.7),
    "all": dict(scale=1.8, shape=2.0, load=2.0, shock=0.1, frailty=0.5),
}


def sample(name, n, seed=0, stop=1.5):
    dist, rng = bvr.DependentPairDistribution(**TRUTHS[name]), np.random.default_rng(seed)
    entry = rng.uniform(0, 2, n), rng.uniform(0, 1, n)
    return dist, bvr.simulate(dist, n, bvr.TypeI(stop), rng, entry=entry)


def model_of(dist, data, **keywords):
    return bvr.DependentPair(data, **dist._structure.options(), **keywords)


class Textbook:
    """The formulas of the mathematics page, in the time since entry."""

    def __init__(self, dist, ages):
        self.p, self.ages, self.by_age = dist.params, ages, dist.load_effect == "age"
        self.shock, self.theta = self.p.get("shock", 0.0), self.p.get("frailty", 0.0)

    def of(self, name, i, default=None):
        return self.p.get(f"{name}{i + 1}", self.p.get(name, default))

    def hazards(self, i, age):
        scale, shape, sigma = self.of("scale", i), self.of("shape", i, 1.0), self.of("sigma", i)
        if sigma is None:
            return (age / scale) ** shape, shape / scale * (age / scale) ** (shape - 1)
        z = np.log(age / scale) / sigma
        survival = stats.norm.sf(z)
        return -np.log(survival), np.exp(-z * z / 2) / (2 * np.pi) ** 0.5 / sigma / age / survival

    def laplace(self, x, d):
        then = sum(self.hazards(i, self.ages[i])[0] for i in (0, 1))
        if not self.theta:
            return np.exp(then - x)
        top = (1 + self.theta * x) ** (-1 / self.theta - d) * (1 + self.theta * (d == 2))
        return top / (1 + self.theta * then) ** (-1 / self.theta)

    def both(self, u):
        total = sum(self.hazards(i, self.ages[i] + u)[0] for i in (0, 1))
        return self.laplace(total, 0) * np.exp(-self.shock * u)

    def first(self, i, s, t, then_fails):
        j, load = 1 - i, self.of("load", 1 - i, 1.0)
        own, rate = self.hazards(i, self.ages[i] + s)
        before = self.hazards(j, self.ages[j] + s)[0]
        if self.by_age:
            carried, late = self.hazards(j, self.ages[j] + s + load * (t - s))
        else:
            reached, late = self.hazards(j, self.ages[j] + t)
            carried = before + load * (reached - before)
        x = own + carried
        rest = self.laplace(x, 1)
        if then_fails:
            rest = load * late * self.laplace(x, 2) + self.shock * rest
        return rate * rest * np.exp(-self.shock * t)

    def record(self, u, failed):
        i = int(np.argmin(u))
        if not failed.any():
            return self.both(u[0])
        if failed.all() and abs(u[0] - u[1]) < 1e-9:
            return self.shock * self.both(u[0])
        return self.first(i, u[i], u[1 - i], failed.all())

    def reliability(self, t):
        alone = (quad(lambda s, i=i: self.first(i, s, t, False), 0, t)[0] for i in (0, 1))
        return self.both(t) + sum(alone)


@pytest.mark.parametrize("name", TRUTHS)
def test_the_likelihood_and_the_reliability_are_the_textbook_s(name):
    dist, data = sample(name, 30)
    model, expected = model_of(dist, data), []
    for row in data.itertuples():
        ages = np.array([row.entry1, row.entry2])
        u, failed = [row.time1, row.time2] - ages, np.array([row.status1, row.status2]) == 1
        expected.append(np.log(Textbook(dist, ages).record(u, failed)))
    np.testing.assert_allclose(model.loglikeobs(dist.params), expected, rtol=1e-8)
    predicted = model.predict(dist.params, times=[0.7], age=(1.2, 0.4)).item()
    assert predicted == pytest.approx(Textbook(dist, (1.2, 0.4)).reliability(0.7), rel=1e-7)


@pytest.mark.parametrize("name", TRUTHS)
def test_intervals_have_the_simulated_chances_and_exact_derivatives(name):
    dist = bvr.DependentPairDistribution(**TRUTHS[name])
    lives = bvr.simulate(dist, 100_000, rng=1, entry=(1.2, 0.0))
    cells = [(1.2, 1.7, 0.0, 0.5), (1.2, 1.5, 0.6, 2.0), (1.9, 2.5, 0.2, 1.0), (2.0, np.inf, 0, 1)]
    data = pd.DataFrame(cells, columns=["time1", "upper1", "time2", "upper2"])
    model = model_of(
        dist, data, status=None, upper=("upper1", "upper2"), entry=([1.2] * 4, [0] * 4)
    )
    params = np.array(list(dist.params.values()))
    for (a, b, c, d), log in zip(cells, model.loglikeobs(params), strict=True):
        share = (lives.time1.between(a, b) & lives.time2.between(c, d)).mean()
        assert np.exp(log) == pytest.approx(share, abs=4 * (share / len(lives)) ** 0.5)
    steps = 1e-5 * np.eye(len(params))
    slopes = [(model.loglike(params + h) - model.loglike(params - h)) / 2e-5 for h in steps]
    bends = [(model.score(params + h) - model.score(params - h)) / 2e-5 for h in steps]
    np.testing.assert_allclose(model.score(params), slopes, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(model.hessian(params), bends, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", TRUTHS)
def test_equal_columns_are_late_entry_and_nearly_equal_ones_agree_with_it(name):
    dist = bvr.DependentPairDistribution(**TRUTHS[name])
    entry = np.random.default_rng(0).uniform(0, 1, 40)
    data = bvr.simulate(dist, 40, bvr.TypeI(2), rng=0, entry=(entry, entry))
    late = model_of(dist, data, entry="entry1").loglike(dist.params)
    assert model_of(dist, data).loglike(dist.params) == late
    data.loc[0, ["time2", "entry2"]] += 1e-7
    assert model_of(dist, data).loglike(dist.params) == pytest.approx(late, abs=1e-5)


@pytest.fixture(scope="module")
def fitted():
    dist, data = sample("age-shock", 400)
    return dist, data, model_of(dist, data).fit()


def test_a_fit_recovers_the_truth_and_passes_its_check(fitted):
    dist, _, result = fitted
    assert (np.abs(result.params - pd.Series(dist.params)) < 3 * result.bse).all()
    assert result.goodness_of_fit(199, rng=0).pvalue > 0.05
    assert "two new ones" in str(result.summary(method="wald"))


def test_the_check_of_fit_rejects_ages_that_are_ignored(fitted):
    with ignoring(bvr.TieWarning):
        constant = bvr.FreundShock(fitted[1]).fit()
    assert constant.goodness_of_fit(199, rng=0).pvalue < 0.02


def test_constant_hazards_need_only_the_time_since_entry(fitted):
    data = fitted[1]
    since = data.assign(time1=data.time1 - data.entry1, time2=data.time2 - data.entry2).round(9)
    ours, plain = bvr.FreundShock(data).fit(), bvr.FreundShock(since, entry=False).fit()
    np.testing.assert_allclose(ours.params, plain.params, rtol=1e-7)
    assert ours.predict(which="mttf", age=(3, 1)) == pytest.approx(ours.predict(which="mttf"))


@pytest.mark.parametrize(
    ("model", "keywords"),
    [(bvr.BVGE, {}), (bvr.FreundLocation, {}), (bvr.FreundCensored, {"baseline": "weibull"})],
)
def test_a_family_with_one_clock_refuses(fitted, model, keywords):
    with pytest.raises(bvr.DataError, match="one clock"):
        model(fitted[1], **keywords)
    plain = model(bvr.datasets.load("freund_location"), **keywords)
    with pytest.raises(bvr.DataError, match="one clock"):
        plain.predict(np.ones(plain.nparams), which="mttf", age=(1, 2))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("year", [1, 365.25])
def test_ties_survive_the_noise_of_subtracting_ages(dtype, year):
    rng = np.random.default_rng(0)
    entry, days = rng.integers(15_000, 30_000, (2, 300)), rng.integers(1, 2000, (2, 300))
    days[1, :40] = days[0, :40]
    columns = np.vstack([entry + days, entry]).T / year
    data = pd.DataFrame(columns, columns=["time1", "time2", "entry1", "entry2"], dtype=dtype)
    records = bvr.DependentPair(data, dependence="shock")._problem.records
    assert records.ties.tolist() == (days[0] == days[1]).tolist()
    if dtype == "float64":
        assert records.failure_step == pytest.approx(1 / year, rel=1e-8)


def test_chance_ties_of_rounded_times_are_no_shock_when_the_ages_are_off_their_grid():
    dist = bvr.DependentPairDistribution(scale=2, shape=2)
    rng = np.random.default_rng(3)
    data = bvr.simulate(dist, 500, bvr.TypeI(2), rng, entry=rng.uniform(0.1, 2, (2, 500)))
    for i in "12":
        since = np.ceil((data["time" + i] - data["entry" + i]) * 5 - 1e-9) / 5
        data["time" + i] = data["entry" + i] + since
    observed, expected, *_ = tie_test(bvr.DependentPair(data)._problem)
    assert observed > 40
    assert expected == pytest.approx(observed, abs=2.5 * observed**0.5)


def test_the_rank_test_compares_at_equal_own_ages():
    _, data = sample("load", 80)
    rows = []
    for row in data.itertuples():
        time, entry = np.array([row.time1, row.time2]), np.array([row.entry1, row.entry2])
        status = row.status1, row.status2
        for i in (0, 1):
            change = entry[i] + (time - entry)[1 - i]
            if status[1 - i] and change < time[i] - 1e-9:
                rows += [(entry[i], change, 0, 0, i), (change, time[i], status[i], 1, i)]
            else:
                rows.append((entry[i], time[i], status[i], 0, i))
    start, stop, status, after, strata = np.transpose(rows)
    cox = PHReg(stop, after[:, None], status, entry=start, strata=strata)
    expected = cox.score([0.0]).item() ** 2 / -cox.hessian([0.0]).item()
    assert bvr.DependentPair(data).rank_test().statistic == pytest.approx(expected, rel=1e-9)


def test_a_forecast_starts_from_each_system_s_own_ages(fitted):
    _, data, result = fitted
    whole = data[(data.status1 == 0) & (data.status2 == 0)].iloc[:2]
    chances = result.forecast(0.5, whole).probability[0.5]
    for row in whole.itertuples():
        expected = result.predict(which="cdf", times=0.5, age=(row.time1, row.time2)).item()
        assert chances[row.Index] == pytest.approx(expected, rel=1e-7)
    with pytest.raises(bvr.DataError, match="entry1"):
        result.forecast(0.5, whole.drop(columns=["entry1", "entry2"]))


def test_a_survivor_s_remaining_life_is_from_its_own_age():
    dist = bvr.DependentPairDistribution(**TRUTHS["load"])
    model = model_of(dist, sample("load", 10)[1])
    survives = model.predict(dist.params, times=0.5, age=(1.5, 0.3), state="only1").item()
    assert survives == pytest.approx(np.exp(-2.5 * (1 - 0.75**2.5)))


def test_weights_formulas_rounding_windows_the_bootstrap_and_saving_keep_the_ages(tmp_path):
    _, data = sample("frailty-shock", 60)
    data = data.assign(x=np.arange(60) % 2, count=np.arange(60) % 3 + 1)
    options = {"dependence": "shock", "resolution": 0.01, "window": 0.03}
    result = bvr.DependentPair.from_formula("~ x", data, freq_weights="count", **options).fit()
    repeated = data.loc[data.index.repeat(data["count"])].drop(columns="count")
    plain = bvr.DependentPair(repeated, ["x"], **options).fit()
    np.testing.assert_allclose(result.params, plain.params, rtol=1e-6)
    for method in ("parametric", "systems"):
        spread = result.bootstrap(40, method=method, rng=0).bse
        np.testing.assert_allclose(spread["shape1"], result.bse["shape1"], rtol=0.6)
    result.save(tmp_path / "fit.pkl")
    for twin in (bvr.load(tmp_path / "fit.pkl"), copy.deepcopy(result)):
        assert twin.model.loglike(twin.params) == pytest.approx(result.llf)
        np.testing.assert_allclose(twin.endog[:, :2], data[["time1", "time2"]])


def test_the_plots_average_over_the_ages_and_follow_the_data(fitted):
    ax = fitted[2].plot_reliability(times=np.linspace(0, 1.4, 8))
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    fit, observed = lines["Fit, averaged over ages"], lines["Kaplan-Meier"]
    np.testing.assert_allclose(fit[:, 1], np.interp(fit[:, 0], *observed.T), atol=0.05)
    assert "since entry" in ax.get_xlabel()
    assert "since entry" in fitted[2].plot_probability().get_xlabel()


def test_bad_entry_ages_are_refused_by_name(fitted):
    data = fitted[1]
    with pytest.raises(bvr.DataError, match=r"'entry2'.*later.*entry=False"):
        bvr.DependentPair(data.assign(entry2=data.time2 + 1))
    with pytest.raises(bvr.DataError, match=r"'entry1'.*missing"):
        bvr.DependentPair(data.assign(entry1=data.entry1.mask(data.index == 3)))
    with pytest.raises(ValueError, match="one for each component"):
        fitted[2].predict(which="mttf", age=(1, 2, 3))
    with pytest.raises(bvr.DataError, match="entry="):
        bvr.FreundShock(data).fit(cov_type="expected")


def test_one_entry_column_alone_is_not_passed_over_in_silence(fitted):
    data = fitted[1].drop(columns="entry2")
    with pytest.warns(bvr.DataWarning, match="'entry1' is not used without 'entry2'"):
        bvr.DependentPair(data)
    bvr.DependentPair(data, entry=False)
    bvr.DependentPair.from_formula("~ entry1", data)


def test_entry_columns_that_are_only_covariates_stay_so():
    data = bvr.datasets.load("freund_type1").assign(entry1=np.arange(20) + 50, entry2=60)
    assert bvr.FreundCensored.from_formula("~ entry1", data)._problem.records.ages is None


@pytest.mark.slow
def test_analyze_gives_the_life_that_remains_to_the_fleet():
    dist = bvr.DependentPairDistribution(**TRUTHS["load"])
    data = bvr.simulate(dist, 150, bvr.TypeI(1), rng=1, entry=np.tile([[0.5, 1.8], [1, 0.2]], 75))
    study = bvr.analyze(data, at=[0.8])
    lives = bvr.simulate(dist, 30_000, rng=1, entry=np.tile(data[["entry1", "entry2"]].T, 200))
    remaining = np.maximum(lives.time1 - lives.entry1, lives.time2 - lives.entry2)
    figure = study._findings.figures[0].reliabilities[0]
    assert figure.lower < (remaining > 0.8).mean() == pytest.approx(figure.estimate, abs=0.06)
    assert study.get_prediction(times=0.8, age="fleet").predicted.item() == figure.estimate
    assert any("life that remains at the fleet's own ages" in s for s in study.summary().lead)
    assert study.mechanisms["load"] in ("supported", "possible")
    with pytest.warns(bvr.EstimationWarning, match="two new components"):
        study.get_prediction(times=0.8)


@pytest.mark.slow
def test_a_few_new_systems_do_not_vouch_for_a_life_from_new():
    entry = np.outer([1, 0.5], np.arange(60) > 1)
    data = bvr.simulate(bvr.DependentPairDistribution(scale=1, shape=3), 60, rng=0, entry=entry)
    life, *others = bvr.analyze(data, at=[0.5]).summary().lead
    assert "if the model holds at the ages not observed" in life
    assert any(text.startswith("Remaining life: few systems were") for text in others)


@pytest.mark.parametrize("dist", [bvr.FreundDistribution(1, 1, 3, 3, shape=2), None])
def test_after_late_entry_a_fleet_s_remaining_life_is_the_mean_of_its_systems(dist):
    model = bvr.FreundCensored if dist else bvr.DependentPair
    dist = dist or bvr.DependentPairDistribution(scale=1, shape=2, load=3)
    data = bvr.simulate(dist, 150, rng=0).assign(entry=np.linspace(0.1, 0.5, 150))
    data = data[data[["time1", "time2"]].min(axis=1) > data.entry]
    result = model(data, baseline="weibull", entry="entry").fit()
    fleet = Group(slice(None)).quantity(result._fit, "cdf", "parallel", [0.2], from_entry=True)
    each = [result.predict(which="cdf", times=0.2, age=age).item() for age in data.entry]
    assert fleet.values(result._fit.optimum.theta).item() == pytest.approx(np.mean(each), rel=2e-3)


@pytest.mark.parametrize(("age", "own"), [(0, 0), ((1, 0), 0), ((0, 1), 1)])
def test_a_survivor_was_not_struck_when_its_partner_failed_at_once(age, own):
    dist = bvr.DependentPairDistribution(scale=1, shape=2, load=2, shock=0.5)
    predict = model_of(dist, bvr.simulate(dist, 5, rng=0)).predict
    asked = {"age": age, "state": "only2"}
    gathered = 2 * ((own + 0.5) ** 2 - own**2) + 0.25
    assert predict(dist.params, times=0.5, **asked).item() == pytest.approx(np.exp(-gathered))
    hazard = predict(dist.params, which="hazard", times=0, **asked).item()
    assert hazard == pytest.approx(4 * own + 0.5)
