"""What the report says and shows of one comparison."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from hdxr.analyses.features import features_behind
from hdxr.analyses.overlap import group_sets
from hdxr.analyses.views.samples import shown_data
from hdxr.analyses.views.sets import ranked_genes
from hdxr.design.model import Model
from hdxr.errors import InputError
from hdxr.labelled import variables as v
from hdxr.labelled.membership import has_sets
from hdxr.report import figures, loci, prose
from hdxr.report.details import Details
from hdxr.report.pictures import Picture, under
from hdxr.results.info import ResultInfo
from hdxr.results.schema import Kind
from hdxr.results.tables import to_dataframe

#: For each method, a click opens so many of its first sets, and of its first groups' representatives.
_BEST_SETS, _BEST_GROUPS = 50, 20

#: So many also have their views written as files.
_DRAWN_SETS = 3


@dataclass(frozen=True)
class Section:
    """What the report says of one method."""

    method: str
    n_tested: int
    n_significant: int
    left_out: dict[str, int]  #: sets by the reason why they were not tested
    question: str
    answer: str
    groups: pd.DataFrame | None
    pictures: list[Picture]


@dataclass
class Part:
    label: str  #: of a contrast; empty if the result has none
    model: Model | None  #: if there are data to show it with
    facts: dict[str, str]
    not_tested: str | None
    sections: list[Section] = field(default_factory=list)
    overview: list[Picture] = field(default_factory=list)
    features: list[Picture] = field(default_factory=list)
    tests: xr.Dataset | None = None  #: of the features
    details: dict[str, Any] | None = None
    views: list[Picture] = field(default_factory=list)  #: of single sets, for files only

    @property
    def pictures(self) -> list[Picture]:
        return [
            *self.overview,
            *(p for section in self.sections for p in section.pictures),
            *self.features,
            *self.views,
        ]


def part_of(
    label: str,
    result: xr.Dataset,
    data: xr.Dataset | None,
    features: xr.Dataset | None,
    backtest: xr.Dataset | None,
    *,
    views: bool,
) -> Part:
    """With `views`, those of the best sets are drawn too."""
    table, info = to_dataframe(result), ResultInfo.of(result)
    kind, alpha, model = info.kind, info.alpha, _checked_model(data, info)
    part = Part(label, model, prose.comparison(info, table), info.not_tested)
    if (genes := ranked_genes(result)) is not None:
        data = features = genes
    elif model is None and features is not None:  # a table keeps no model, but its features' result does
        model = _checked_model(data, ResultInfo.of(features))
    if data is not None and model:
        if features is None and kind is Kind.SETS and table["pvalue"].count():
            features = features_behind(data, model, info)
        data, model = shown_data(data, model)
        if kind.is_genomic:
            part.overview, part.details = loci.pictures(result, data), loci.details_data(result, data, model)
    if v.PLACE in result.dims:
        part.overview.insert(0, loci.recurrence_picture(result))
    if kind.has_loci:
        return part
    for _, rows in table.groupby("method", sort=False):
        part.sections.append(_section(label, result, rows, data, backtest))
    if kind is Kind.REGIONS:
        part.overview = under(label, [*part.overview, *figures.of_regions(result, data, alpha)])
    elif features is not None and not part.not_tested:
        part.tests = features = features.compute()
        part.features = under(label, figures.of_features(features, alpha))
        if data is not None and (model or genes is not None) and has_sets(data):
            share = 3 if label else 1  # an experiment has many contrasts
            details = Details(_best(part, table, _BEST_SETS // share, _BEST_GROUPS // share), data, model, features)
            part.details = details.data()
            if views:
                part.views = under(label, details.pictures(_best(part, table, _DRAWN_SETS, _DRAWN_SETS), result))
    return part


def _best(part: Part, table: pd.DataFrame, n_sets: int, n_groups: int) -> list[str]:
    best = [*table.dropna(subset="pvalue").groupby("method", sort=False).head(n_sets)[v.SET]]
    return best + [
        name for section in part.sections if section.groups is not None for name in section.groups.index[:n_groups]
    ]


def _checked_model(data: xr.Dataset | None, info: ResultInfo) -> Model | None:
    """Plots of other samples would pass for the tested ones."""
    if data is None or not info.levels:
        return None
    if (sizes := list((model := info.model_in(data)).design.group_sizes)) != (
        tested := list(info.group_sizes or sizes)
    ):
        raise InputError(
            f"The groups have {sizes} samples in the data, and had {tested} in the test. "
            "Give the dataset that was tested, with the same samples selected."
        )
    return model


def _section(
    label: str,
    result: xr.Dataset,
    rows: pd.DataFrame,
    data: xr.Dataset | None,
    backtest: xr.Dataset | None,
) -> Section:
    method, tested, info = rows["method"].iloc[0], rows["pvalue"].notna(), ResultInfo.of(result)
    alpha = info.alpha
    n_significant, groups = int((rows["qvalue"] <= alpha).sum()), None
    if data is not None and has_sets(data) and info.kind is Kind.SETS and n_significant > 1:
        groups = group_sets(data, result, method=method, alpha=alpha)
    return Section(
        method,
        int(tested.sum()),
        n_significant,
        rows["status"][~tested].value_counts().to_dict(),
        prose.question(method, info),
        prose.answer(result, method, groups) if n_significant and info.kind is Kind.SETS else "",
        groups,
        under(f"{label} {method}", figures.of_method(result, method, alpha, groups, data, backtest, brief=bool(label))),
    )
