"""Choose the report's plots, and draw them as embedded PNG images without pyplot."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from hdxr import plot
from hdxr.analyses.comparison.term import Term
from hdxr.analyses.summary import tested_term
from hdxr.analyses.views.ranking import ranked_sets
from hdxr.plot.pvalues import backtest_shares
from hdxr.plot.samples import draw_components, draw_library_sizes
from hdxr.plot.style import height_for

FULL, _HALF = 10.0, 5.0  # inches
_DOTS_PER_INCH = 150
_TOP_SETS, _TOP_FEATURES = 15, 8


@dataclass(frozen=True)
class Picture:
    caption: str
    png: str  #: in base64
    wide: bool


def of_method(
    result: xr.Dataset,
    method: str,
    alpha: float,
    groups: pd.DataFrame | None,
    data: xr.Dataset | None,
    backtest: xr.Dataset | None,
) -> list[Picture]:
    """The plots of one method's result."""
    ranked = ranked_sets(result, method)
    if ranked.empty:
        return []
    pictures = []
    if len(ranked) > 1:
        best, caption, count = result, "The best sets.", len(ranked)
        if groups is not None:
            best, count = result.sel(set=groups.index.to_numpy()), len(groups)
            caption = "The best groups of significant sets, each shown by its representative."
        dotted = "effect" in ranked and "start" not in ranked
        draw = partial(plot.dots if dotted else plot.top_sets, best, method=method, n=_TOP_SETS, alpha=alpha)
        pictures.append(picture(draw, caption, FULL, height_for(min(count, _TOP_SETS))))
        pictures += _of_pvalues(result, ranked, backtest)
    if "change" in result and (count := int((ranked["changes"] != "").sum())):
        draw = partial(plot.change_points, result, method=method, n=_TOP_SETS)
        caption = "Between which stages the best sets change."
        pictures.append(picture(draw, caption, FULL, height_for(min(count, _TOP_SETS))))
    cells = result.attrs.get("cells")
    if data is not None and tested_term(result) and result.attrs.get("up") and not cells:
        caption = f"The strongest feature of {ranked.index[0]}. It was chosen for its evidence, which flatters it."
        pictures.append(picture(partial(plot.trend, data, ranked.index[0], result), caption, _HALF, 3.8))
    elif data is not None and "levels" in result.attrs and "start" not in ranked and (cells or not tested_term(result)):
        draw = partial(plot.set_features, data, ranked.index[0], result, n=_TOP_FEATURES)
        which = "that interact" if cells else "whose means differ"
        caption = f"The features of {ranked.index[0]} {which} most, with a dot for each sample."
        rows = min(ranked["size"].iloc[0], _TOP_FEATURES) * max(len(cells or result.attrs["levels"]), 3) // 2
        pictures.append(picture(draw, caption + _unadjusted(result), FULL, min(height_for(rows), 12)))
    return pictures


def of_samples(overview: xr.Dataset) -> list[Picture]:
    """The plots of a `sample_overview`."""
    caption = "The samples on their first two principal components. Replicates should lie together."
    pictures = [picture(partial(draw_components, overview), caption, _HALF, 3.8)]
    if "library_size" in overview:
        pictures.append(picture(partial(draw_library_sizes, overview), "Each sample's total count.", _HALF, 3.8))
    return pictures


def of_features(features: xr.Dataset, alpha: float) -> list[Picture]:
    """The plot of `test_features`."""
    caption = "Each feature's moderated test, under the same design. The strongest genes are named."
    return [picture(partial(plot.volcano, features, alpha=alpha, n=12), caption, FULL, 4.2)]


def of_regions(result: xr.Dataset, data: xr.Dataset | None, alpha: float) -> list[Picture]:
    """The three panels of Gregory et al.'s figure 6, as far as they can be drawn."""
    if result["pvalue"].isnull().all():
        return []
    caption = "P-values by rank. Filled symbols are significant."
    pictures = [picture(partial(plot.fdr, result, alpha=alpha), caption, _HALF, 3.4)]
    if data is None or "levels" not in result.attrs or len(result.attrs["levels"]) > 2:
        return pictures
    along = "Each probe's t statistic, under the regions that each method tested." + _unadjusted(result)
    lagged = "Autocorrelation of the squared t statistics. The published gct needs it to die out within its window."
    return [
        picture(partial(plot.genome, data, result, alpha=alpha), along, FULL, 3.8),
        picture(partial(plot.autocorrelation, data, result), lagged, _HALF, 3.4),
        *pictures,
    ]


def _of_pvalues(result: xr.Dataset, ranked: pd.DataFrame, backtest: xr.Dataset | None) -> list[Picture]:
    if backtest is not None and backtest_shares(backtest, ranked).empty:
        backtest = None
    tied = ranked["pvalue"].nsmallest(2).nunique() == 1
    captions = {
        plot.pvalue_histogram: "The p-values. If nothing differed, the bars would be level.",
        plot.qq: "The same p-values against chance." + (" The smallest are tied." if tied else ""),
    }
    return [
        picture(partial(draw, result, method=ranked.attrs["method"], backtest=backtest), caption, _HALF, 3.4)
        for draw, caption in captions.items()
    ]


def _unadjusted(result: xr.Dataset) -> str:
    adjusted = result.attrs.get("covariates") or (Term.recorded_in(result) and not tested_term(result))
    return " The plot is not adjusted for the covariates." if adjusted else ""


def picture(draw: Callable[..., object], caption: str, width: float, height: float) -> Picture:
    figure, png = Figure((width, height), layout="constrained"), io.BytesIO()
    ax = figure.subplots()
    ax.spines[["top", "right"]].set_visible(False)
    draw(ax=ax)
    figure.savefig(png, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return Picture(caption, base64.b64encode(png.getvalue()).decode(), width == FULL)
