"""Plots with a row for each of the best sets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from hdxr.checks import check_share, check_whole_number
from hdxr.errors import InputError
from hdxr.plot import style
from hdxr.plot.labels import direction_labels, effect_unit, label, set_labels
from hdxr.results.info import ResultInfo
from hdxr.results.ranking import ranked_sets
from hdxr.results.schema import BOUNDARY, Kind


def top_sets(
    result: xr.Dataset | pd.DataFrame,
    *,
    method: str | None = None,
    sets: Sequence[str] | None = None,
    n: int = 15,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw the p-values of the best sets as bars, coloured by the direction of the set's mean difference.

    If those sets share one p-value, as at the limit of the resamples, the bars show what ranks them instead:
    the statistic or, for regions, the absolute mean difference.

    Args:
        result: From `test_sets` or `segments`, or some rows of its table.
        method: Default: the result's first.
        sets: Show these, in this order. For one set of each group, give the index of `group_sets`.
        n: How many sets.
        alpha: A set with a larger q-value has a hollow bar.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> result = hdxr.test_sets(hdxr.datasets.leukemia(), calibration="published")
        >>> len(hdxr.plot.top_sets(result, n=10).patches)
        10
    """
    check_whole_number("n", n, least=1)
    check_share("alpha", alpha)
    table = ranked_sets(result, method, sets).head(n if sets is None else None)
    ax = style.axes(ax, 9, style.height_for(len(table)))
    method = label(table.attrs["method"])
    ax.set_xlabel(f"{style.MINUS_LOG} p, {method}")
    if table.empty:
        return style.say(ax, "No set was tested")
    colours, fills = _colours(table, alpha)
    lengths = style.minus_log(table["pvalue"])
    if len(table) > 1 and np.ptp(lengths) == 0 and table["strength"].between(0, np.inf, "neither").all():
        lengths = table["strength"].to_numpy()
        ax.set_xlabel(f"{table.attrs['strength']} (every p = {table['pvalue'].iloc[0]:.2g}, {method})")
    bars = ax.barh(range(len(table)), lengths, height=0.7, color=fills, edgecolor=colours)
    ax.bar_label(bars, [f"q = {q:.2g}" for q in table["qvalue"]], padding=3, fontsize="x-small")
    ax.set_xlim(0, 1.3 * max(lengths.max(), 1))
    _name_sets(ax, table, result, alpha, style.BESIDE)
    return ax


def dots(
    result: xr.Dataset | pd.DataFrame,
    *,
    method: str | None = None,
    sets: Sequence[str] | None = None,
    n: int = 15,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw the best sets' effects as dots, whose area follows the set's size and whose colour is its direction.

    The arguments are those of `top_sets`.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> result = hdxr.test_sets(hdxr.datasets.leukemia(), "enrichment", min_size=20)
        >>> len(hdxr.plot.dots(result, n=10).collections[-1].get_offsets())
        10
    """
    check_whole_number("n", n, least=1)
    check_share("alpha", alpha)
    table = ranked_sets(result, method, sets).head(n if sets is None else None)
    if "effect" not in table:
        raise InputError("This result is from a version of hdxr that gave no effects. Test again, or use top_sets.")
    ax, method = style.axes(ax, 9, style.height_for(len(table))), table.attrs["method"]
    ax.set_xlabel(effect_unit(method, ResultInfo.of_one(result)))
    if table.empty:
        return style.say(ax, "No set was tested")
    (colours, fills), rows, effects = _colours(table, alpha), np.arange(len(table)), table["effect"].fillna(0)
    ax.axvline(0, **style.REFERENCE)
    ax.hlines(rows, 0, effects, color=style.LIGHT, zorder=0)
    ax.scatter(effects, rows, 15 + 170 * table["size"] / table["size"].max(), fills, edgecolors=colours)
    for row, qvalue in enumerate(table["qvalue"]):
        ax.text(1.01, row, f"q = {qvalue:.2g}", transform=ax.get_yaxis_transform(), va="center", fontsize="x-small")
    ax.margins(x=0.08)
    _name_sets(ax, table, result, alpha, style.ABOVE)
    return ax


def _colours(table: pd.DataFrame, alpha: float) -> tuple[list[str], Any]:
    """Each set's colour by direction, and its fill, which is none if it is not significant."""
    colours = [style.DIRECTIONS.get(direction, style.GREY) for direction in _directions(table)]
    return colours, np.where(table["qvalue"] <= alpha, colours, "none")


def _directions(table: pd.DataFrame) -> list[str]:
    return table["direction"].tolist() if "direction" in table else [""] * len(table)


def _name_sets(ax: Axes, table: pd.DataFrame, result: Any, alpha: float, placement: dict[str, Any]) -> None:
    style.name_rows(ax, [f"{name} ({size:,})" for name, size in zip(set_labels(table), table["size"], strict=True)])
    ax.set_ylabel("region (probes)" if table.attrs["kind"] is Kind.REGIONS else "set (features)")
    keys = [
        Patch(color=style.DIRECTIONS[direction], label=meaning)
        for direction, meaning in direction_labels(ResultInfo.of_one(result)).items()
        if direction in _directions(table)
    ]
    if not (table["qvalue"] <= alpha).all():
        keys.append(Patch(facecolor="none", edgecolor=style.DARK, label=f"q > {alpha:g}"))
    style.legend(ax, keys, **placement)


def change_points(result: xr.Dataset, *, method: str | None = None, n: int = 15, ax: Axes | None = None) -> Axes:
    """Mark, for the best sets that change, between which stages they do. A number is that boundary's p-value.

    Args:
        result: From `hdxr.change_points`.
        method: Default: the result's first.
        n: How many sets.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> ds = hdxr.datasets.leukemia(all_patients=True).isel(set=slice(200))
        >>> result = hdxr.change_points(ds, "guo_mean", group="stage", levels=["B1", "B2", "B3", "B4"], resamples=999)
        >>> [tick.get_text() for tick in hdxr.plot.change_points(result).get_xticklabels()]
        ['B1', 'B2', 'B3', 'B4']
    """
    check_whole_number("n", n, least=1)
    table, info = ranked_sets(result, method), ResultInfo.of(result)
    if "change" not in result or not info.levels:
        raise InputError("The result has no boundaries. Give one from hdxr.change_points; only Zarr keeps them.")
    method, table = table.attrs["method"], table[table["changes"] != ""].head(n)
    # From the names, so that a selection of boundaries stays between the right stages.
    stages = info.levels
    places = {f"{stage} to {stages[s + 1]}": s + 0.5 for s, stage in enumerate(stages[:-1])}
    ax = style.axes(ax, 9, style.height_for(len(table)))
    ax.set_xlabel(f"{label(info.group)} (p-values of {label(method)})")
    if table.empty:
        return style.say(ax, "No set changes at any one boundary")
    of_method = result.sel(method=method) if "method" in result.dims else result
    of_method = of_method.sel(set=table.index.to_numpy()) if "set" in of_method.dims else of_method.expand_dims("set")
    of_method = of_method.transpose("set", BOUNDARY)
    x = np.array([places[name] for name in of_method[BOUNDARY].to_numpy()])
    rows, columns = np.nonzero(of_method["change"].to_numpy())
    ax.hlines(range(len(table)), 0, len(stages) - 1, color=style.LIGHT, zorder=0)
    ax.plot(*np.meshgrid(range(len(stages)), range(len(table))), "o", color=style.GREY, markersize=3)
    ax.barh(rows, 0.8, left=x[columns] - 0.4, height=0.7, color=style.BLUE)
    for row, place, pvalue in zip(
        rows, x[columns], of_method["boundary_pvalue"].to_numpy()[rows, columns], strict=True
    ):
        ax.text(place, float(row), f"{pvalue:.1g}", ha="center", va="center", color="white", fontsize="small")
    ax.set_xticks(range(len(stages)), [label(stage, 12) for stage in stages])
    ax.set_xlim(-0.2, len(stages) - 0.8)
    style.name_rows(ax, set_labels(table))
    return ax
