import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from scipy import stats

import hdxr
from hdxr import plot

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def tumours():
    return hdxr.simulate.copy_number(n_chromosomes=3, probes_per_chromosome=100)


@pytest.fixture(scope="module")
def regions(tumours):
    options = {"levels": ["control", "case"], "calibration": "published"}
    return hdxr.segments(tumours, "chen_qin", by="window", window_size=20_000_000, **options)


def dots(ax):
    points = np.vstack([line.get_xydata() for line in ax.lines[:2]])
    return points[np.argsort(points[:, 0])].T


def test_set_features_are_the_values_of_the_results_groups(study, result, ax):
    plot.set_features(study, "s0", result, n=3, ax=ax)
    x = study.X.values
    columns = np.argsort(-np.abs(x[:12, :6].mean(0) - x[12:24, :6].mean(0)))[:3]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == [f"g{column}" for column in columns]
    assert [line.get_label() for line in ax.lines] == ["control (n = 12)", "treated (n = 12)"]
    assert ax.lines[0].get_xdata() == pytest.approx(x[12:24, columns].ravel())
    assert ax.lines[1].get_ydata().round().tolist() == [0, 1, 2] * 12
    assert [mark[0, 0] for mark in ax.collections[1].get_segments()] == pytest.approx(x[:12, columns].mean(0))


def test_a_region_of_the_result_is_a_set(tumours, regions, ax):
    plot.set_features(tumours.chunk(), regions.set.values[6], regions, n=50, ax=ax)
    assert {tick.get_text() for tick in ax.get_yticklabels()} == set(tumours.feature.values[120:140])


def test_regions_that_tie_are_ranked_by_their_mean_difference(regions, ax):
    plot.top_sets(regions.assign(pvalue=regions.pvalue.clip(min=0.01)), n=3, ax=ax)
    assert [bar.get_width() for bar in ax.patches] == sorted(abs(regions.mean_difference.values), reverse=True)[:3]


def test_mean_curves_follow_x_and_given_levels_win(study, result, ax):
    plot.mean_curves(study, result, levels=["other"], x=-np.arange(60), ax=ax)
    other = study.X.values[24:, ::-1]
    assert ax.lines[0].get_xydata() == pytest.approx(np.c_[np.arange(-59, 1), other.mean(0)])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((other.mean(0) + 2 * stats.sem(other)).max())


def test_numbers_as_levels_are_named_with_their_group(study, ax):
    plot.mean_curves(study.assign_coords(HER2=("sample", [0, 1] * 18)), group="HER2", ax=ax)
    assert [line.get_label() for line in ax.lines] == ["HER2 0", "HER2 1"]


def test_genome_shows_welch_t_in_the_results_direction_whatever_the_order(tumours, regions, ax):
    plot.genome(tumours.isel(feature=np.random.default_rng(0).permutation(300)), regions, ax=ax)
    x = tumours.X.values
    assert dots(ax)[1] == pytest.approx(stats.ttest_ind(x[40:], x[:40], equal_var=False).statistic)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["1", "2", "3"]


def test_genome_marks_the_significant_regions_of_one_chromosome(tumours, regions, ax):
    plot.genome(tumours, regions, chromosome="chr3", ax=ax)
    assert dots(ax)[0] == pytest.approx(tumours.position.values[200:] / 1e6)
    table = hdxr.to_dataframe(regions).query("chromosome == '3'")
    quiet, marked = (spans.get_paths() for spans in ax.collections if isinstance(spans, PolyCollection))
    expected = table.query("qvalue <= 0.05")[["start", "end"]].to_numpy() / 1e6
    assert np.array([span.vertices[[0, 2], 0] for span in marked]) == pytest.approx(expected)
    assert len(marked) >= 2 and len(quiet) + len(marked) == len(table)


def test_a_dense_genome_is_thinned_without_losing_its_outlier(ax):
    n = 400_000
    x = np.random.default_rng(0).normal(size=(6, n))
    x[:, 1234] = [9, 9.01, 9.02, 0, 0.01, 0.02]
    ds = hdxr.from_arrays(x, group=list("aaabbb"), chromosome=np.ones(n, int), position=np.arange(1, n + 1))
    places, t = dots(plot.genome(ds, ax=ax))
    assert len(t) < n / 10
    assert places[t.argmax()] == pytest.approx(1235 / 1e6)


def test_autocorrelation_is_the_analysis(tumours, regions, ax):
    plot.autocorrelation(tumours, regions, lags=10, ax=ax)
    expected = hdxr.autocorrelation(tumours, lags=10).autocorrelation.values
    assert [stem[1, 1] for stem in ax.collections[1].get_segments()] == pytest.approx(expected)


def test_bad_input_names_its_cause(study, result, tumours, ax):
    for draw, given, options, message in [
        (plot.set_features, (study, "nope", result), {}, "no set 'nope'"),
        (plot.mean_curves, (study, result), {"x": "time"}, "60 numbers"),
        (plot.mean_curves, (study, "arm"), {}, "result must come from"),
        (plot.genome, (study,), {"group": "arm"}, "no chromosome"),
        (plot.genome, (tumours, result), {}, "no regions"),
        (plot.genome, (tumours,), {"chromosome": "X"}, "Choose from: '1', '2', '3'"),
    ]:
        with pytest.raises(hdxr.InputError, match=message):
            draw(*given, **options, ax=ax)
