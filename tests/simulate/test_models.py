"""Each model against its paper's definition, written out as dense matrices."""

import inspect
import pickle
from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hdxr import InputError, simulate

P = 25
LAG = np.abs(np.subtract.outer(np.arange(P), np.arange(P)))
OFF_DIAGONAL = LAG > 0


def long_range(hurst):
    return ((LAG + 1) ** (2 * hurst) + np.abs(LAG - 1) ** (2 * hurst) - 2 * LAG ** (2 * hurst)) / 2


def assert_distributed_as(values, cdf):
    assert stats.kstest(np.ravel(values), cdf).pvalue > 1e-4


def test_chang_one_sample_covariances():
    first, second, third = (simulate.chang_one_sample(model=m, n_features=P).covariances()[0] for m in (1, 2, 3))
    assert_allclose(first, 0.4**LAG)
    assert_allclose(second[OFF_DIAGONAL], long_range(0.9)[OFF_DIAGONAL])
    assert_allclose(third, 5 / 3 * 0.995**LAG)
    assert_distributed_as(np.diag(simulate.chang_one_sample(model=2).covariances()[0]), stats.uniform(1, 1).cdf)


def test_chang_blocks_leave_the_last_features_alone():
    block = np.arange(P) // 10
    expected = 0.7 * ((block[:, None] == block) & (block < 2))
    first, second = simulate.chang_two_sample(n_features=P).covariances()
    for covariance in first, second:
        assert_allclose(covariance[OFF_DIAGONAL], expected[OFF_DIAGONAL])
        assert_distributed_as(np.diag(covariance), stats.uniform(2, 1).cdf)
    assert not np.allclose(first, second)


def test_chang_band_plus_a_projection_of_rank_ten():
    theta = np.random.default_rng(3).uniform(1, 6, P)
    first, second = simulate.chang_two_sample(model=2, n_features=P, seed=3).covariances()
    for covariance in first, second:
        projection = covariance / np.sqrt(np.outer(theta, theta)) - (LAG == 0) - 0.5 * (LAG == 1)
        assert_allclose(np.linalg.eigvalsh(projection), [0] * 15 + [1] * 10, atol=1e-12)
    assert not np.allclose(first, second)


def test_chang_t_is_multivariate():
    groups = simulate.chang_two_sample(model=3, n_first=5000, n_second=5000, n_features=P).draw(0)
    for group, degrees, correlation in zip(groups, (5, 7), (0.995, 0.7), strict=True):
        distances = np.sum(group @ np.linalg.inv(correlation**LAG) * group, axis=1)
        assert_distributed_as(distances / P, stats.f(P, degrees).cdf)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_chang_signals(number):
    inflation = (5 / 3, 7 / 5) if number == 3 else (1, 1)
    one = simulate.chang_one_sample(model=number, n_features=P, signal=0.4, n_signals=5)
    places = np.flatnonzero(one.means[0])
    sigma = np.diag(one.covariances()[0]) / inflation[0]
    assert len(places) == 5
    assert_allclose(one.means[0, places], np.sqrt(2 * 0.4 * sigma[places] * np.log(P) / 40))

    two = simulate.chang_two_sample(model=number, n_first=20, n_second=60, n_features=P, signal=0.6)
    places = np.flatnonzero(two.means[0])
    first, second = (np.diag(covariance) / by for covariance, by in zip(two.covariances(), inflation, strict=True))
    pooled = 60 / 80 * first + 20 / 80 * second
    assert len(places) == 8 and not two.means[1].any()
    assert_allclose(two.means[0, places], np.sqrt(2 * 0.6 * pooled[places] * np.log(P) * (1 / 20 + 1 / 60)))


@pytest.mark.parametrize(("innovations", "variance"), [("normal", 1), ("gamma", 4)])
@pytest.mark.parametrize("dependence", ["two", "full"])
def test_chen_qin_moving_average(dependence, innovations, variance):
    weights = np.array([2.883, 2.794, 2.849]) if dependence == "two" else np.random.default_rng(0).uniform(2, 3, P)
    gamma = np.array([np.pad(weights, (feature, P - 1 - feature)) for feature in range(P)])
    expected = variance * gamma @ gamma.T
    model = simulate.chen_qin_moving_average(dependence=dependence, innovations=innovations, n_features=P, signal=0.1)
    assert_allclose(model.covariances(), [expected, expected], atol=1e-9)
    assert np.sum(model.means**2) / np.sqrt(np.trace(expected @ expected)) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("allocation", "pattern"), [("equal", [1] * 5), ("increasing", [1, 2, 3, 4, 5]), ("decreasing", [5, 4, 3, 2, 1])]
)
def test_chen_qin_allocations(allocation, pattern):
    model = simulate.chen_qin_moving_average(n_features=P, signal=0.1, fraction=0.2, allocation=allocation)
    length = np.sqrt(0.1 * np.linalg.norm(model.covariances()[0]))
    assert_allclose(model.means, [np.zeros(P), np.pad(pattern, (0, 20)) * length / np.linalg.norm(pattern)])


def test_chen_qin_sparse():
    model = simulate.chen_qin_sparse(n_features=P, signal=0.25)
    assert_allclose(model.means, [np.zeros(P), 0.25 * np.sqrt(2 * np.log(P)) * (np.arange(P) < 6)])
    assert_allclose(model.covariances(), [np.eye(P)] * 2)


def arma_covariance():
    impulse = [1, 0.4 + 0.2, 0.4 * 0.6 - 0.1 + 0.3]
    while len(impulse) < 200:
        impulse.append(0.4 * impulse[-1] - 0.1 * impulse[-2])
    return np.array([np.dot(impulse[lag:], impulse[: 200 - lag]) for lag in range(P)])[LAG]


@pytest.mark.parametrize(
    ("dependence", "expected"),
    [("independent", np.eye(P)), ("arma", arma_covariance()), ("long_range", long_range(0.625))],
)
def test_gregory_covariances(dependence, expected):
    model = simulate.gregory_series(dependence=dependence, innovations="gamma", n_features=P, variance_ratio=2)
    assert_allclose(model.covariances(), [16 * expected, 32 * expected], atol=1e-12)


@pytest.mark.parametrize(
    ("innovations", "magnitude", "shift"),
    [
        ("normal", stats.halfnorm(), 0.125),
        ("pareto", stats.lomax(16.5, scale=8), 0.125 * np.sqrt(stats.lomax(16.5, scale=8).moment(2))),
        ("infinite_variance", stats.lomax(1.5), 0.125),
    ],
)
def test_gregory_symmetric_innovations(innovations, magnitude, shift):
    model = simulate.gregory_series(innovations=innovations, signal=0.125, fraction=0.1)
    assert_distributed_as(model.draw(0)[0], lambda z: 0.5 + np.sign(z) * magnitude.cdf(np.abs(z)) / 2)
    assert_allclose(model.means[1], shift * (np.arange(300) < 30))


def test_gregory_gamma_innovations():
    assert_distributed_as(simulate.gregory_series(innovations="gamma").draw(0)[0], stats.gamma(4, -8, 2).cdf)


def test_gregory_heteroscedastic_scales_the_noise_only():
    model = simulate.gregory_series(heteroscedastic=True, signal=0.125)
    first, second = model.covariances()
    assert_array_equal(first, second)
    assert_distributed_as(np.sqrt(np.diag(first)), stats.expon(0.5, 0.5).cdf)
    assert_allclose(model.means[1], 0.125)


def test_guo_means():
    model = simulate.guo_means(dependence="autoregressive", n_groups=4, n_features=24, signal=1.4)
    sparse, dense = np.pad([1, 2, 3], (0, 21)) / np.sqrt(14), np.repeat([1, 0], 12) / np.sqrt(12)
    assert_allclose(model.means, 1.4 * np.array([sparse, dense, np.zeros(24), np.zeros(24)]))
    assert_allclose(model.covariances(), [0.5 ** LAG[:24, :24]] * 4)


def test_guo_covariances():
    first, second, third = simulate.guo_covariances(signal=0.7).covariances()
    eta = np.pad([3, 3, 3], (0, 197))
    assert_allclose(first, 3 * np.eye(200) + 0.7 * np.outer(eta, eta))
    assert_array_equal(second, np.diag(np.diag(second)))
    assert_distributed_as((np.diag(second) - 3) / 0.7, stats.uniform(-3, 6).cdf)
    assert_allclose(third, 3 * np.eye(200))


@pytest.mark.parametrize("probabilities", [(0.4, 0.4, 0.2), (0.3, 0.3, 0.2, 0.2)])
def test_guo_group_sizes_are_multinomial(probabilities):
    model, rng = simulate.guo_means(n_groups=len(probabilities), n_features=3), np.random.default_rng(0)
    sizes = np.array([[len(group) for group in model.draw(rng)] for _ in range(1000)])
    binomial = stats.binom(100, probabilities)
    assert (sizes.sum(axis=1) == 100).all()
    assert (np.abs(sizes.mean(axis=0) - binomial.mean()) < 4 * binomial.std() / np.sqrt(1000)).all()
    assert_allclose(sizes.var(axis=0), binomial.var(), rtol=4 * np.sqrt(2 / 1000))


TWO = {"n_first": 10_000, "n_second": 10_000}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[("chang_one_sample", {"model": number, "n_samples": 10_000}) for number in (1, 2, 3)],
        *[("chang_two_sample", {"model": number, **TWO}) for number in (1, 2, 3)],
        *[("chen_qin_moving_average", {"dependence": dependence, **TWO}) for dependence in ("two", "full")],
        ("chen_qin_sparse", TWO),
        ("gregory_series", {"dependence": "arma", "innovations": "pareto", "variance_ratio": 2, **TWO}),
        ("gregory_series", {"dependence": "long_range", "innovations": "gamma", "heteroscedastic": True, **TWO}),
        ("guo_means", {"dependence": "autoregressive", "n_samples": 30_000}),
        ("guo_covariances", {"n_samples": 30_000}),
    ],
)
def test_draws_have_the_stated_moments(name, options):
    model = simulate.MODELS[name](n_features=P, signal=0.5, **options)
    for group, mean, covariance in zip(model.draw(0), model.means, model.covariances(), strict=True):
        noise, count = group - mean, len(group)
        products = noise.T @ noise / count
        errors = np.sqrt(((noise**2).T @ noise**2 / count - products**2) / count)
        # Five standard errors, since some 10,000 moments are compared in all.
        assert (np.abs(noise.mean(axis=0)) < 5 * np.sqrt(np.diag(covariance) / count)).all()
        assert (np.abs(products - covariance) < 5 * errors).all()


@pytest.mark.parametrize("name", simulate.MODELS)
def test_registered_models_are_null_and_take_scalars(name):
    model = simulate.MODELS[name]()
    assert model.name == name and not model.means.any()
    for parameter in inspect.signature(simulate.MODELS[name]).parameters.values():
        assert parameter.kind is parameter.KEYWORD_ONLY
        assert type(parameter.default) is parameter.annotation or parameter.default in get_args(parameter.annotation)


@pytest.mark.parametrize(
    "model",
    [
        simulate.chang_one_sample(model=2, n_features=1000),
        simulate.chang_two_sample(model=2, n_features=1000),
        simulate.chen_qin_moving_average(dependence="full", n_features=1000),
        simulate.gregory_series(dependence="long_range", n_features=1000),
        simulate.guo_covariances(n_features=1000),
    ],
    ids=lambda model: model.name,
)
def test_a_pickle_is_small_and_draws_the_same(model):
    expected = np.vstack(model.draw(1))
    stored = pickle.dumps(model)
    assert len(stored) < 8 * 1000 * 50
    assert_array_equal(np.vstack(pickle.loads(stored).draw(np.random.default_rng(1))), expected)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("chang_one_sample", {"model": 4}),
        ("chang_one_sample", {"n_samples": 2.5}),
        ("chang_one_sample", {"n_signals": 121, "signal": 1}),
        ("chang_two_sample", {"n_features": 9, "model": 2}),
        ("chang_two_sample", {"seed": -1}),
        ("chen_qin_moving_average", {"fraction": 1e-4}),
        ("chen_qin_moving_average", {"allocation": "linear"}),
        ("chen_qin_sparse", {"signal": np.nan}),
        ("gregory_series", {"fraction": 40}),
        ("gregory_series", {"variance_ratio": 0}),
        ("gregory_series", {"heteroscedastic": "no"}),
        ("guo_means", {"n_groups": 5}),
        ("guo_covariances", {"signal": 1.5}),
    ],
)
def test_a_bad_parameter_is_named(name, options):
    with pytest.raises(InputError, match=next(iter(options))):
        simulate.MODELS[name](**options)
