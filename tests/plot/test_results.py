import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex

import hdxr
from hdxr import plot, simulate
from hdxr.plot import style
from hdxr.plot.labels import label

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def texts(items):
    return [item.get_text() for item in items]


@pytest.fixture(scope="module")
def backtest(study):
    return hdxr.backtest(study, group=None, splits=3, calibrations="published")


def test_top_sets_show_pvalues_directions_and_significance(result, ax):
    assert plot.top_sets(result, method="guo_mean", n=4, ax=ax) is ax
    best = result.sel(method="guo_mean").sortby("pvalue").isel(set=slice(4))
    assert texts(ax.get_yticklabels()) == [f"{name} (6)" for name in best.set.values]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(-np.log10(best.pvalue.values))
    assert [bar.get_facecolor()[3] > 0 for bar in ax.patches] == (best.qvalue <= 0.05).values.tolist()
    assert [to_hex(bar.get_edgecolor()).upper() for bar in ax.patches[:2]] == [style.VERMILION, style.BLUE]
    assert texts(ax.get_legend().texts) == ["higher in treated", "higher in control", "q > 0.05"]


def test_tied_pvalues_give_way_to_the_statistic(result, ax):
    plot.top_sets(result.assign(pvalue=result.pvalue.clip(min=1e-4)), n=2, ax=ax)
    assert [bar.get_width() for bar in ax.patches] == result.statistic.values[0, :2].tolist()
    assert ax.get_xlabel() == "statistic (every p = 0.0001, chen_qin)"


def test_histogram_counts_the_sets_and_scales_the_backtest_to_them(result, backtest, ax):
    plot.pvalue_histogram(result, backtest=backtest, ax=ax)
    *bars, stairs = ax.patches
    assert [bar.get_height() for bar in bars] == np.histogram(result.pvalue[0], 20, (0, 1))[0].tolist()
    assert stairs.get_data().values[0] == pytest.approx(10 * backtest.rate.sel(alpha=0.05).item())
    assert stairs.get_data().values.sum() == pytest.approx(10)


def test_qq_pairs_sorted_pvalues_with_uniform_quantiles(result, backtest, ax):
    observed, null, _ = plot.qq(result, backtest=backtest, ax=ax).lines
    assert 10 ** -observed.get_xdata() == pytest.approx(np.arange(1, 11) / 11)
    assert observed.get_ydata() == pytest.approx(-np.log10(np.sort(result.pvalue[0])))
    shares = backtest["share_below"].squeeze().sel(nominal=10 ** -null.get_ydata(), method="nearest")
    assert 10 ** -null.get_xdata() == pytest.approx(shares.values)


def test_fdr_orders_every_method_by_the_first(result, ax):
    lines = plot.fdr(result, ax=ax).lines
    other = result.isel(set=np.argsort(result.pvalue.values[0])).sel(method="guo_mean")
    rejected = other.qvalue.values <= 0.05
    assert lines[2].get_xdata().tolist() == (np.flatnonzero(rejected) + 1).tolist()
    assert lines[3].get_ydata() == pytest.approx(other.pvalue.values[~rejected])
    assert lines[-1].get_ydata() == pytest.approx(0.05 * np.arange(1, 11) / 10)


@pytest.mark.parametrize("draw", [plot.top_sets, plot.pvalue_histogram, plot.qq, plot.fdr])
def test_pvalues_of_zero_and_of_nan_are_drawn_or_explained(result, ax, draw):
    draw(result.assign(pvalue=result.pvalue.where(result.set != "s0", 0)), ax=ax)
    assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()
    empty = draw(result.assign(pvalue=result.pvalue * np.nan), ax=ax.figure.add_subplot())
    assert texts(empty.texts) == ["No set was tested"]


def test_a_change_lies_between_its_stages(study, ax):
    found = hdxr.change_points(
        study, "guo_mean", group="arm", levels=["other", "control", "treated"], calibration="published", alpha=1e-3
    )
    plot.change_points(found, ax=ax)
    assert texts(ax.get_xticklabels()) == ["other", "control", "treated"]
    assert texts(ax.get_yticklabels()) == ["s0", "s1"]
    assert np.array([bar.get_center() for bar in ax.patches]) == pytest.approx(np.array([[1.5, 0], [1.5, 1]]))
    assert texts(ax.texts) == [f"{pvalue:.1g}" for pvalue in found.boundary_pvalue.values[0, :2, 1]]


def test_size_and_power_are_the_studys_rates(ax):
    models = {signal: simulate.chen_qin_sparse(n_features=50, signal=signal) for signal in (1.0, 0.0)}
    study = simulate.rejection_rates(models, "chen_qin", calibration="published", replicates=20)
    rising = study.sortby("model").squeeze()
    assert plot.power_curves(study, ax=ax).lines[0].get_xydata().tolist() == np.c_[[0, 1], rising.rate].tolist()
    intervals = [segment[:, 1].tolist() for segment in ax.collections[0].get_segments()]
    assert intervals == np.c_[rising.low, rising.high].tolist()
    named = plot.power_curves(study.assign_coords(model=["shifted", "null"]), ax=ax.figure.add_subplot())
    assert texts(named.get_xticklabels()) == ["shifted", "null"]
    levels, rates = plot.size_curves(study, model=0, ax=ax.figure.add_subplot()).lines[0].get_data()
    assert rates == pytest.approx([(rising.pvalue.values[0] <= level).mean() for level in levels])


def test_names_stay_text(result, ax):
    names = [r"$\nonsense{$", "白血病", "x" * 300 + " end", "two\nlines", r"\$a$", *"abcde"]
    plot.top_sets(result.assign_coords(set=names), ax=ax)
    shown = texts(ax.get_yticklabels())
    assert {r"\$\nonsense{\$ (6)", r"\u767d\u8840\u75c5 (6)", "two lines (6)"} <= set(shown)
    assert any(max(map(len, text.splitlines())) < 60 and text.endswith("x…end (6)") for text in shown)
    assert label("REGULATION_OF_THE_RESPONSE_TO_INTERFERON_BETA", 32) == "REGULATION_OF_THE_RESPONSE…BETA"
    assert not label("_hidden").startswith("_")


def test_descriptions_name_sets_only_where_they_help(result, ax):
    descriptions = ["apoptosis", "http://example.org/s1", "na", "same", "same", *[""] * 5]
    plot.top_sets(result.assign_coords(description=("set", descriptions)), ax=ax)
    assert {text.split()[0] for text in texts(ax.get_yticklabels())} == {"Apoptosis", *result.set.values[1:]}


def test_a_new_figure_changes_no_setting(result):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    before = dict(matplotlib.rcParams)
    ax = plot.top_sets(result)
    pyplot.close(ax.figure)
    assert len(ax.patches) == 10 and dict(matplotlib.rcParams) == before


def test_bad_input_names_its_cause(study, result, backtest, ax):
    for draw, given, options, message in [
        (plot.top_sets, study, {}, "Expected the result"),
        (plot.top_sets, result, {"n": 0}, "n "),
        (plot.top_sets, result, {"ax": [ax]}, "one Matplotlib Axes"),
        (plot.qq, result, {"backtest": result}, "what hdxr.backtest returns"),
        (plot.qq, result, {"backtest": backtest, "method": "guo_mean"}, "lacks 'guo_mean'"),
        (plot.change_points, result, {}, "no boundaries"),
        (plot.power_curves, result, {}, "rejection_rates"),
    ]:
        with pytest.raises(hdxr.InputError, match=message):
            draw(given, **{"ax": ax, **options})
