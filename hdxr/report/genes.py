"""The table of genes, and each set's members in it, as the JSON that the report's script reads when it needs them."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hdxr.analyses.views.sets import gene_names
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text
from hdxr.labelled.membership import has_sets, membership
from hdxr.plot.ranks import rank_ends
from hdxr.plot.style import minus_log
from hdxr.plot.volcano import measure
from hdxr.results.info import ResultInfo
from hdxr.results.schema import SEEN

#: Beyond these the page would be slow to open. The table is then left out, or the members of the last sets.
MOST_GENES, _MOST_MEMBERS = 100_000, 5_000_000


def genes_data(tests: Mapping[str, xr.Dataset], ds: xr.Dataset | None, sets: Sequence[str]) -> dict[str, Any] | None:
    """From each contrast's `test_features`. The members are those of `sets`, in the order of their rows."""
    listed = {label: pd.Index(as_text(features[v.FEATURE].to_numpy())) for label, features in tests.items()}
    if not tests or not all(ids.is_unique and len(ids) <= MOST_GENES for ids in listed.values()):
        return None
    names = pd.concat([pd.Series(gene_names(tests[label]), ids) for label, ids in listed.items()])
    names = names[~names.index.duplicated()]
    return {
        "ids": names.index.tolist(),
        "symbols": None if (names == names.index).all() else names.tolist(),
        "contrasts": {label: _of_contrast(tests[label], ids.get_indexer(names.index)) for label, ids in listed.items()},
        "members": _members(ds, names.index, sets) if ds is not None and has_sets(ds) else None,
    }


def _of_contrast(features: xr.Dataset, rows: Any) -> dict[str, Any]:
    columns = {name: features[name].to_numpy() for name in ("difference", "statistic")}
    columns |= {name: minus_log(features[name]) for name in ("pvalue", "qvalue")}  # to fit single precision
    with np.errstate(over="ignore"):
        packed = {name: _packed(np.append(column, np.nan)[rows], "<f4") for name, column in columns.items()}
    about = {"columns": packed, "measure": measure(info := ResultInfo.of(features)), "ends": rank_ends(features)}
    groups = info.cells or info.levels
    if counted := [name for name in features.data_vars if str(name).startswith(SEEN)][: len(groups)]:
        counts = features[counted].to_array().fillna(0).to_numpy().astype(int).T[rows].tolist()
        about["seen"] = {"title": f"Seen in {' v '.join(groups)}", "values": [" v ".join(map(str, n)) for n in counts]}
    return about


def _members(ds: xr.Dataset, ids: pd.Index, sets: Sequence[str]) -> dict[str, Any]:
    row_of = {str(name): row for row, name in enumerate(np.atleast_1d(ds[v.SET].to_numpy()))}
    rows = np.array([row_of.get(name, -1) for name in dict.fromkeys(sets)], dtype=int)
    members = membership(ds)[np.maximum(rows, 0)]
    genes = ids.get_indexer(as_text(ds[v.FEATURE].to_numpy()))[members.indices]
    known = (rows >= 0) & (members.indptr[1:] <= _MOST_MEMBERS)
    kept = (genes >= 0) & np.repeat(known, np.diff(members.indptr))
    starts = np.r_[0, np.cumsum(kept)][members.indptr]
    return {"starts": _packed(starts, "<u4"), "genes": _packed(genes[kept], "<u2" if len(ids) <= 2**16 else "<u4")}


def _packed(numbers: Any, dtype: str) -> str:
    return base64.b64encode(np.asarray(numbers).astype(dtype).tobytes()).decode()
