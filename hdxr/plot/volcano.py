"""Single features' p-values against their differences."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from hdxr.analyses.features import SETS_OF_FEATURES
from hdxr.checks import check_share, check_whole_number
from hdxr.design.spec import as_list
from hdxr.errors import InputError, examples, warn
from hdxr.kernels.arrays import Mask
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text
from hdxr.labelled.membership import has_sets
from hdxr.plot import labels, style
from hdxr.plot.features import find_set
from hdxr.plot.labels import difference_unit, direction_labels
from hdxr.results.contrasts import one_comparison
from hdxr.results.info import ResultInfo
from hdxr.results.schema import Kind
from hdxr.results.tables import to_dataframe


def volcano(
    features: xr.Dataset | pd.DataFrame,
    *,
    label: str | Sequence[str] | None = None,
    data: xr.Dataset | None = None,
    alpha: float = 0.05,
    n: int = 10,
    ax: Axes | None = None,
) -> Axes:
    """Draw each feature's p-value against its difference, and name the `n` strongest genes.

    Args:
        features: From `test_features`, or some rows of its table.
        label: Genes to name instead, by symbol or id. Or a set, whose members are ringed and its `n` strongest named.
        data: The dataset that has that set. Only a table, or a result that was read from a file, needs it.
        alpha: A feature with a q-value up to this is coloured.
        n: How many to name.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> genes = hdxr.test_features(hdxr.datasets.leukemia())
        >>> hdxr.plot.volcano(genes).texts[0].get_text()
        'ABL1'
        >>> [text.get_text() for text in hdxr.plot.volcano(genes, label=["FYN"]).texts]
        ['FYN']
    """
    if Kind.of(features) is not Kind.FEATURES:
        raise InputError("Expected the result of hdxr.test_features, or its table.")
    check_share("alpha", alpha)
    check_whole_number("n", n, least=0)
    data = features.encoding.get(SETS_OF_FEATURES) if data is None and isinstance(features, xr.Dataset) else data
    info, table = ResultInfo.of(features := one_comparison(features)), to_dataframe(features)
    table = table.dropna(subset=["pvalue", "difference"]).sort_values("pvalue", kind="stable")
    ids = as_text(table.get(v.FEATURE, table.index))
    genes = np.where((symbols := as_text(table.get(v.SYMBOL, ids))) == "", ids, symbols)
    chosen, members = _chosen(as_list(label), ids, genes, data)
    ax, places = style.axes(ax, 7, 4.5), np.c_[table["difference"], style.minus_log(table["pvalue"])]
    passes = table["qvalue"].to_numpy() <= alpha
    kinds = {f"q > {alpha:g}": (~passes, style.GREY)}
    for direction, meaning in (direction_labels(info) if len(info.levels) <= 2 else {"up": f"q ≤ {alpha:g}"}).items():
        kinds[meaning] = passes & ((places[:, 0] > 0) == (direction == "up")), style.DIRECTIONS[direction]
    for meaning, (which, colour) in kinds.items():
        text = f"{meaning} ({which.sum():,})"
        ax.plot(*places[which].T, ".", color=colour, markersize=4.5, markeredgewidth=0, rasterized=True, label=text)
    if label is not None:
        ax.plot(*places[chosen | members].T, "o", color="black", markersize=4, markeredgewidth=0.6, fillstyle="none")
    ax.set(xlabel=measure(info), ylabel=f"{style.MINUS_LOG} p")
    style.legend(ax, markerscale=2, columnspacing=0.8, handletextpad=0.1, **style.ABOVE)
    named = np.union1d(_firsts(genes, chosen), _firsts(genes, members | (label is None))[:n])
    style.name_points(ax, places[named], [labels.label(gene, 16) for gene in genes[named]])
    return ax


def _firsts(genes: Any, which: Mask) -> Any:
    """The first row of each gene among some."""
    return np.flatnonzero(which)[~pd.Index(genes[which]).duplicated()]


def _chosen(names: list[Any], ids: Any, genes: Any, data: xr.Dataset | None) -> tuple[Mask, Mask]:
    """The features that are named, and the members of the sets that are."""
    chosen, members, lacking = np.zeros(len(ids), dtype=bool), np.zeros(len(ids), dtype=bool), []
    for name in as_text(names):
        if (matches := (ids == name) | (genes == name)).any():
            chosen |= matches
        elif data is not None and has_sets(data):
            try:
                members |= pd.Index(ids).isin(as_text(data[v.FEATURE].to_numpy()[find_set(data, name, None)[0]]))
            except InputError:
                lacking.append(name)
        else:
            lacking.append(name)
    if lacking:
        remedy = "Check the spelling" + ("." if data is not None else ", and for a set give its dataset as data=.")
        text = f"{examples(lacking)} cannot be labelled, since no tested gene and no set has that name. {remedy}"
        if len(lacking) == len(names):
            raise InputError(text)
        warn(text)
    return chosen, members


def measure(info: ResultInfo) -> str:
    """What `difference` holds."""
    if info.survival:
        return "log hazard ratio" + (" for a doubling" if info.counts else "")
    if len(info.levels) > 2:
        return "largest log2 fold change" if info.is_logged else "highest mean minus lowest"
    if info.contrast and info.formula:
        return f"difference of {'log2 fold changes' if info.is_logged else 'differences'}"
    if info.up and info.formula:
        return "log2 fold change per unit" if info.is_logged else "slope"
    return difference_unit(info)
