"""The distribution of a result's p-values, against chance and against a back-test."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from hdxr.checks import check_share
from hdxr.errors import InputError, examples
from hdxr.kernels.arrays import Floats
from hdxr.plot import style
from hdxr.plot.labels import label
from hdxr.results.ranking import ranked_sets

_EDGES = np.arange(21) / 20


def pvalue_histogram(
    result: xr.Dataset, *, method: str | None = None, backtest: xr.Dataset | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the histogram of the p-values, which is flat where nothing differs.

    Args:
        result: From `test_sets` or `segments`.
        method: Default: the result's first.
        backtest: From `hdxr.backtest`. Adds what the same method and calibration give on random splits of one group.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> result = hdxr.test_sets(hdxr.datasets.leukemia(), calibration="published")
        >>> hdxr.plot.pvalue_histogram(result).get_xlabel()
        'p-value, chen_qin'
    """
    table = ranked_sets(result, method).sort_values("pvalue", kind="stable")
    null = _null_distribution(backtest, table)
    ax = style.axes(ax)
    ax.set(xlabel=f"p-value, {label(table.attrs['method'])}", ylabel=table.attrs["kind"].noun)
    if table.empty:
        return style.say(ax, "No set was tested")
    # Bins hold their right edge, as a test rejects at p = 0.05 and as the back-test counts.
    counts = np.bincount(np.searchsorted(_EDGES[1:-1] * (1 + 1e-9), table["pvalue"]), minlength=len(_EDGES) - 1)
    ax.bar(_EDGES[:-1], counts, np.diff(_EDGES), align="edge", color=style.BLUE, edgecolor="white", label="observed")
    ax.axhline(len(table) / len(counts), label="uniform", **style.REFERENCE)
    if null is not None:
        shares = np.diff(np.interp(_EDGES, np.r_[0, null[0]], np.r_[0, null[1]]))
        ax.stairs(shares * len(table), _EDGES, baseline=None, color=style.VERMILION, linewidth=2, label="back-test")
    ax.set(xlim=(0, 1), ylim=(0, 1.2 * ax.get_ylim()[1]))
    ax.yaxis.set_major_locator(style.whole_numbers())
    style.legend(ax, loc="upper right", ncols=3, columnspacing=1)
    return ax


def qq(
    result: xr.Dataset, *, method: str | None = None, backtest: xr.Dataset | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the p-values against the quantiles of the uniform distribution, both as -log10.

    Args:
        result: From `test_sets` or `segments`.
        method: Default: the result's first.
        backtest: From `hdxr.backtest`. Its curve follows the diagonal if the p-values can be trusted.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> result = hdxr.test_sets(hdxr.datasets.leukemia(), calibration="published")
        >>> len(hdxr.plot.qq(result).lines[0].get_xdata()) == int(result.pvalue.count())
        True
    """
    table = ranked_sets(result, method).sort_values("pvalue", kind="stable")
    null = _null_distribution(backtest, table)
    ax = style.axes(ax)
    ax.set_xlabel(f"expected {style.MINUS_LOG} p")
    ax.set_ylabel(f"observed {style.MINUS_LOG} p, {label(table.attrs['method'])}")
    if table.empty:
        return style.say(ax, "No set was tested")
    expected = style.minus_log(np.arange(1, len(table) + 1) / (len(table) + 1))
    ax.plot(expected, style.minus_log(table["pvalue"]), "o", markersize=3, color=style.BLUE, label="observed")
    if null is not None:
        nominal, share = null[:, null[1] > 0]
        ax.plot(style.minus_log(share), style.minus_log(nominal), color=style.VERMILION, label="back-test")
    ax.axline((0, 0), slope=1, label="uniform", **style.REFERENCE)
    ax.set(xlim=(0, None), ylim=(0, 1.15 * ax.get_ylim()[1]))
    style.legend(ax, loc="upper left", ncols=3, columnspacing=1)
    return ax


def fdr(result: xr.Dataset, *, method: str | None = None, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
    """Draw every method's p-values in the order of one method's, with the Benjamini-Hochberg line.

    This is the lower right panel of Gregory et al.'s figure 6. A filled symbol has a q-value up to `alpha`, under
    whichever adjustment the result used.

    Args:
        result: From `segments` or `test_sets`.
        method: The one that gives the order, and whose tested sets are shown. Default: the result's first.
        alpha: The false discovery rate.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> result = hdxr.segments(hdxr.simulate.copy_number(), ["gct", "chen_qin"], resamples=999)
        >>> hdxr.plot.fdr(result).get_xlabel()
        'rank by gct'
    """
    check_share("alpha", alpha)
    order = ranked_sets(result, method).sort_values("pvalue", kind="stable")
    ax = style.axes(ax, 7)
    ax.set(xlabel=f"rank by {label(order.attrs['method'])}", ylabel="p-value")
    if order.empty:
        return style.say(ax, "No set was tested")
    ranks = np.arange(1, len(order) + 1)
    for number, name in enumerate(np.atleast_1d(result["method"].to_numpy())):
        table = ranked_sets(result, name).sort_values("pvalue", kind="stable").reindex(order.index)
        pvalues, rejected = 10 ** -style.minus_log(table["pvalue"]), (table["qvalue"] <= alpha).to_numpy()
        colour, marker = style.colour(number), style.marker(number)
        ax.plot(ranks[rejected], pvalues[rejected], marker, color=colour, markersize=4, label=label(name))
        # Hundreds of hollow symbols run together and look filled, so they are paler too.
        ax.plot(ranks[~rejected], pvalues[~rejected], marker, color=style.paler(colour), markersize=4, fillstyle="none")
    ax.plot([], [], "o", color=style.GREY, markersize=4, fillstyle="none", label=f"q > {alpha:g}")
    ax.plot(ranks, alpha * ranks / len(ranks), label=f"BH at {alpha:g}", **style.REFERENCE)
    ax.set_ylim(max(ax.dataLim.y0 / 2, np.finfo(float).tiny), 1.5)  # first, or the margins could underflow
    ax.set_yscale("log")
    ax.xaxis.set_major_locator(style.whole_numbers())
    style.legend(ax, **style.BESIDE)
    return ax


def check_backtest(backtest: xr.Dataset) -> None:
    """Refuse what `hdxr.backtest` did not return."""
    if not isinstance(backtest, xr.Dataset) or "share_below" not in backtest:
        raise InputError("backtest must be what hdxr.backtest returns. Run that on the same dataset.")


def backtest_shares(backtest: xr.Dataset, table: pd.DataFrame) -> pd.Series:
    """By nominal level, the share of the back-test's p-values up to it; empty if it lacks the table's test."""
    check_backtest(backtest)
    shares = backtest["share_below"]
    shares = shares.expand_dims([dim for dim in ("method", "calibration") if dim not in shares.dims])
    rows = shares.to_dataframe().reset_index().dropna()
    calibration = table["calibration"].iloc[0] if "calibration" in table and len(table) else "auto"
    of_method = rows[(rows["method"] == table.attrs["method"]) & (rows["calibration"] == calibration)]
    return of_method.set_index("nominal")["share_below"]


def _null_distribution(backtest: xr.Dataset | None, table: pd.DataFrame) -> Floats | None:
    """Two rows: nominal levels, and the back-test's share of p-values up to each."""
    if backtest is None or table.empty:
        return None
    shares = backtest_shares(backtest, table)
    if shares.empty:
        raise InputError(
            f"The back-test lacks {table.attrs['method']!r} under the result's calibration. It has "
            f"{examples(np.atleast_1d(backtest['method']))} under {examples(np.atleast_1d(backtest['calibration']))}. "
            "Run hdxr.backtest with the result's method and calibration."
        )
    return np.array([shares.index, shares])
