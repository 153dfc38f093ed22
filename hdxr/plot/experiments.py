"""The best sets in every contrast of an experiment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike
from scipy.cluster import hierarchy

from hdxr.analyses.views.contrasts import SetsByContrasts, sets_by_contrasts
from hdxr.checks import check_share, check_whole_number
from hdxr.kernels.arrays import Floats, Ints
from hdxr.plot import style
from hdxr.plot.labels import difference_unit, label, set_labels
from hdxr.results.contrasts import CONTRAST, STRATUM
from hdxr.results.info import ResultInfo

#: A dot grows no further below this q-value.
_LEAST_Q = 1e-6


def contrasts(
    result: xr.Dataset | pd.DataFrame,
    *,
    method: str | None = None,
    sets: Sequence[str] | None = None,
    n: int = 25,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw the best sets in every contrast. A dot's colour shows the change, and its area the q-value.

    A set whose leading genes are mostly those of a better set is gathered under that one, which then says "+1".

    Args:
        result: From `test_sets` with `control`, `contrasts` or `by`, or some rows of its table.
        method: Default: the result's first.
        sets: Show these.
        n: How many sets.
        alpha: A dot with a q-value up to this has a black ring.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> ds = hdxr.datasets.leukemia()
        >>> result = hdxr.test_sets(ds, "enrichment", group="subtype", by="sex", min_size=50)
        >>> len(hdxr.plot.contrasts(result).get_xticklabels())
        2
    """
    check_whole_number("n", n, least=1)
    check_share("alpha", alpha)
    return draw_contrasts(sets_by_contrasts(result, method, n, alpha, sets), result, alpha, ax=ax)


def size_of(view: SetsByContrasts) -> tuple[float, float]:
    """The figure's width and height in inches."""
    longest = max(len(name.rpartition(": ")[2]) for name in view.changes.columns)
    height = style.height_for(max(len(view.sets), 8)) + 0.07 * min(longest, 40)
    return max(8.5, 6.5 + 0.3 * view.changes.shape[1]), height


def draw_contrasts(view: SetsByContrasts, result: Any, alpha: float, *, ax: Axes | None = None) -> Axes:
    """Draw a `sets_by_contrasts` of the result."""
    ax = style.axes(ax, *size_of(view))
    if view.sets.empty:
        return style.say(ax, "No set was tested")
    order = _alike_together(view.changes.fillna(0).to_numpy())
    changes, qvalues = view.changes.to_numpy()[order], view.qvalues.to_numpy()[order]
    rows, columns = np.nonzero(np.isfinite(qvalues))
    values, passes = np.nan_to_num(changes[rows, columns]), qvalues[rows, columns] <= alpha
    darkest = np.quantile(np.abs(values), 0.95) or 1.0
    look = {"cmap": "RdBu_r", "vmin": -darkest, "vmax": darkest, "linewidths": 0.7}
    rings = np.where(passes, "black", style.LIGHT)
    dots = ax.scatter(columns, rows, _areas(qvalues[rows, columns]), values, edgecolors=rings, **look)  # type: ignore[arg-type]
    unit = (
        "standardized enrichment" if view.method == "enrichment" else f"mean {difference_unit(ResultInfo.of(result))}"
    )
    ax.figure.colorbar(dots, ax=ax, label=unit, extend="both", shrink=0.5, anchor=(0, 0), aspect=14)

    sets = view.sets.iloc[order]
    more = [f" +{count - 1:,}" if count > 1 else "" for count in sets["n_sets"]]
    style.name_rows(ax, [name + n_more for name, n_more in zip(set_labels(sets), more, strict=True)])
    _name_contrasts(ax, list(view.changes.columns), result)
    keys = [(1.0, f"q > {alpha:g}"), *((q, f"q = {q:g}") for q in (alpha, 0.001)), (_LEAST_Q, f"q ≤ {_LEAST_Q:g}")]
    handles = [
        Line2D(
            [], [], ls="", marker="o", ms=_areas(q).item() ** 0.5, mfc="w", mec="k" if q < 1 else style.GREY, label=text
        )
        for q, text in keys
    ]
    style.legend(ax, handles, labelspacing=0.9, **style.BESIDE)
    return ax


def _areas(qvalues: ArrayLike) -> Floats:
    return 14 + 28 * style.minus_log(np.maximum(qvalues, _LEAST_Q))


def _alike_together(changes: Floats) -> Ints:
    """Order the rows by clustering. Of two clusters, the one with the better set comes first."""
    clusters = [[row] for row in range(len(changes))]
    for pair in hierarchy.linkage(changes, "average")[:, :2].astype(int) if len(changes) > 1 else ():
        first, second = sorted(clusters[side] for side in pair)
        clusters.append(first + second)
    return np.array(clusters[-1])


def _name_contrasts(ax: Axes, names: list[str], result: Any) -> None:
    """Strata that have several contrasts each are named above them."""
    strata = []
    if STRATUM in result:
        stratum_of = dict(zip(np.atleast_1d(result[CONTRAST]), np.atleast_1d(result[STRATUM]), strict=True))
        strata = [stratum_of[name] for name in names]
    codes, values = pd.factorize(np.asarray(strata, dtype=object))
    if len(values) < len(strata):
        ends, top = np.flatnonzero(np.diff(np.r_[codes, -1])) + 0.5, ax.secondary_xaxis("top")
        top.set_xticks(ends - np.diff(ends, prepend=-0.5) / 2, [label(values[codes[int(end)]], 16) for end in ends])
        top.tick_params(length=0, labelsize="small")
        top.spines["top"].set_visible(False)
        top.set_xlabel(label(names[0].partition("=")[0]), fontsize="small")
        ax.vlines(ends[:-1], 0, 1, transform=ax.get_xaxis_transform(), color=style.LIGHT, zorder=0)
        names = [name.partition(f"={value}: ")[2] or name for name, value in zip(names, strata, strict=True)]
    elif len(shared := {name.rpartition(": ")[2] for name in names}) == 1 and len(names) > 1:
        ax.set_xlabel(label(shared.pop(), 60))
        names = strata or names
    ax.set_xticks(range(len(names)), [label(name, 40) for name in names], fontsize="small")
    ax.tick_params(axis="x", labelrotation=90)
    ax.set_xlim(-0.6, len(names) - 0.4)
