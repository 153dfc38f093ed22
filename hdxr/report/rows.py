"""The result table as the JSON that the report's script pages through."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdxr.labelled.landmarks import few_genes
from hdxr.results.schema import SHARES, Kind

_TEXT = (
    "contrast",
    "set",
    "description",
    "method",
    "chromosome",
    "status",
    "direction",
    "changes",
    "leading_features",
    "pvalue_source",
    "leading_edge",
    "band",
    "genes",
    "finding",
    "marked_genes",
    "flags",
)
_NUMBERS = (
    "start",
    "end",
    "size",
    "members_listed",
    "members_found",
    "length",
    "carriers",
    "statistic",
    "effect",
    "difference",
    "pvalue",
    "qvalue",
    "qvalue_overall",
)

#: Characters for each method, beyond which the page would be slow to open.
_MOST_EDGE_TEXT = 6_000_000
_MOST_GENES = 1_000


def table_data(
    table: pd.DataFrame, kind: Kind, groups: Mapping[tuple[str, str], pd.DataFrame | None], alpha: float
) -> dict[str, Any]:
    """Lay the table out by column. `groups` are by contrast and method.

    `representative` gives the row that heads each row's group, or -1.
    """
    if kind.is_genomic:
        table = _of_genome(table, kind)
    contrasts = table.get("contrast", [""] * len(table))
    shares = [name for name in table if name.startswith(tuple(SHARES)) and table[name].notna().any()]
    shares = [name for name in shares if name.startswith(("gains_", "losses_")) or table[name].any()]
    texts = {name: table[name].fillna("").astype(str) for name in _TEXT if name in table}
    if "leading_edge" in texts:  # the first sets of each method keep theirs, and the written table has them all
        lengths = texts["leading_edge"].str.len().groupby([np.asarray(contrasts), table["method"]]).cumsum()
        lengths *= len(set(contrasts))
        texts["leading_edge"] = texts["leading_edge"].where(lengths <= _MOST_EDGE_TEXT, "(see the written table)")
    columns = {name: text.tolist() for name, text in texts.items() if (text != "").any()}
    columns |= {name: _numbers(table[name]) for name in (*_NUMBERS, *shares) if name in table}
    columns.setdefault("set", [])
    row_of = (
        {key: row for row, key in enumerate(zip(contrasts, table["method"], table["set"], strict=True))}
        if groups
        else {}
    )
    representative = [-1] * len(table)
    for test, grouped in groups.items():
        for name, members in () if grouped is None else grouped["members"].items():
            for member in members:
                representative[row_of[(*test, member)]] = row_of[(*test, name)]
    return {"columns": columns, "representative": representative, "alpha": alpha, "shares": shares}


def _of_genome(table: pd.DataFrame, kind: Kind) -> pd.DataFrame:
    """Put the best first, and leave out what says nothing here: the names of bins, and `gct`'s statistic, which grows
    without bound where neighbouring bins repeat one value."""
    if kind is Kind.REGIONS:
        table = table.rename(columns={"mean_difference": "difference"})
        strength = table["difference"].abs() if "difference" in table else table["statistic"]
        table = table.iloc[np.lexsort((-strength, table["pvalue"], pd.factorize(table["method"])[0]))]
    if "genes" in table:
        table = table.assign(genes=[few_genes(genes, _MOST_GENES) for genes in table["genes"]])
    idle = [
        "leading_features",
        "statistic",
        "effect",
        *(["size"] if "length" in table else []),
        *(["direction"] if "finding" in table else []),
    ]
    return table.rename(columns={"locus": "set"}).drop(columns=idle, errors="ignore")


def _numbers(column: pd.Series) -> list[Any]:
    """JSON has neither NaN nor infinity. The script shows the largest float as infinite."""
    largest = np.finfo(float).max
    return column.clip(-largest, largest).astype(object).where(column.notna(), None).tolist()
