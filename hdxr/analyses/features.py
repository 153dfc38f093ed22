"""Test every feature of a dataset on its own."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hdxr.analyses.experiment import PendingResult, run_design
from hdxr.analyses.fold_changes import fold_changes, in_features
from hdxr.analyses.run import Run
from hdxr.checks import check_choice
from hdxr.choices import Adjustment, MissingChoice
from hdxr.design.model import Model
from hdxr.design.spec import DesignSpec
from hdxr.design.transforms import by_features, fit_transforms
from hdxr.engine import background
from hdxr.errors import recorded_warnings
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.gaps import GapModel
from hdxr.inference.features.background import Moments
from hdxr.inference.features.moderated import moderated_tests
from hdxr.inference.features.with_gaps import evidence, evidence_size, tests_with_gaps
from hdxr.inference.steps.tables import Table
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.methods.multiplicity import ADJUSTMENTS, adjust_pvalues
from hdxr.results.info import ResultInfo
from hdxr.results.schema import OF_FEATURES, SEEN, Variable, labelled

#: A result has no `set` dimension. So that plots can label a set's genes, it has the sets in its encoding, unsaved.
SETS_OF_FEATURES = "hdxr_sets"


class _Settings(NamedTuple):
    adjust: Adjustment = "bh"
    missing: str = "auto"
    mu: ArrayLike | None = None
    trend: bool = True
    memory_limit: str | int | None = None


def test_features(
    ds: xr.Dataset,
    *,
    group: str | None = "group",
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    covariates: str | Sequence[str] | None = None,
    formula: str | None = None,
    term: str | None = None,
    survival: Sequence[str] | None = None,
    subject: str | None = None,
    counts: bool = False,
    min_count: float | None = None,
    control: Any = None,
    contrasts: str | Sequence[str] | None = None,
    by: str | None = None,
    adjust: Adjustment = "bh",
    missing: MissingChoice = "auto",
    mu: ArrayLike | None = None,
    trend: bool = True,
    memory_limit: str | int | None = None,
) -> xr.Dataset:
    """Test each feature with Smyth's (2004) moderated t, in the linear model that `test_sets` uses.

    Each feature's variance is shrunk toward what the others show, which matters most with few samples. The groups are
    taken to be equally spread. The result is lazy when X is.

    Args:
        ds: The dataset. Its sets play no part.
        group: See `test_sets`, as for `levels`, `pairs`, `covariates`, `formula`, `term`, `survival`, `subject`,
            `counts`, `min_count`, `control`, `contrasts`, `by`, `adjust`, `missing`, `mu` and `memory_limit`.
        trend: Let the variance that a feature is shrunk toward depend on its mean, as it does in counts and arrays.

    Returns:
        A dataset on `feature` with `difference`, `statistic`, `pvalue`, `qvalue`, `mean` and `n_missing`, and the
        features' annotations. With three or more groups, `statistic` is a moderated F and `difference` is the range of
        the means. For a slope, `difference` is its coefficient. For survival, `statistic` is Cox's score test as a z,
        and `difference` a one-step estimate of the log hazard ratio. A feature that is constant, or has infinite
        values, has NaN. Of counts, `difference` is the log2 fold change, and genes too low to measure have no row.
        In a result with a `contrast` dimension, such genes have NaN. If X has gaps, `n_seen_A` counts the values of
        group A; contrasts number their groups, as in `n_seen_1`.

    References:
        Smyth (2004), Statistical Applications in Genetics and Molecular Biology 3, article 3.

    Examples:
        >>> import hdxr
        >>> genes = hdxr.test_features(hdxr.datasets.leukemia(), group="subtype", levels=["BCR/ABL", "NEG"])
        >>> genes.sortby("pvalue").symbol.values[0]
        'ABL1'
    """
    spec, settings = DesignSpec.of(locals()), _Settings(adjust, missing, mu, trend, memory_limit)
    v.measurements(ds)  # refuses what is no dataset
    result = run_design(ds, spec, partial(_prepare, ds, settings))
    result.encoding[SETS_OF_FEATURES] = ds.drop_vars(v.X)
    return result


test_features.__test__ = False  # type: ignore[attr-defined]  # not for pytest to collect where it is imported


def features_behind(ds: xr.Dataset, model: Model, info: ResultInfo | None = None) -> xr.Dataset:
    """Test the features in a model, with the settings of a result of sets as far as it records them."""
    settings = _Settings()
    if info and info.adjust and info.missing:
        settings = _Settings(info.adjust, info.missing, info.mu if isinstance(info.mu, int | float) else None)  # type: ignore[arg-type]
    return _prepare(ds, settings, model, False).finish().compute()


def _prepare(ds: xr.Dataset, settings: _Settings, model: Model, is_contrast: bool) -> PendingResult:
    check_choice("adjust", settings.adjust, ADJUSTMENTS)
    with recorded_warnings() as warned:
        data, model, shift = fit_transforms(ds, model, settings.mu, settings.missing)
        model.require_replicates()
    run = Run(
        data,
        model,
        warned,
        missing=settings.missing,
        mu=shift,
        memory_limit=settings.memory_limit,
        is_contrast=is_contrast,
    )
    return PendingResult(run, dict, partial(_finish, ds if is_contrast else data, run, settings, is_contrast))


def _finish(listing: xr.Dataset, run: Run, settings: _Settings, is_contrast: bool) -> xr.Dataset:
    """The result has a row for each feature of `listing`."""
    model, count = run.model, listing.sizes[v.FEATURE]
    places = None if count == run.x.shape[1] else listing.get_index(v.FEATURE).get_indexer(run.ds[v.FEATURE].to_numpy())
    planned = background.add_moments(run.builder)

    moments = run.compute(planned)

    x, cells, groups = run.x.data, model.by_cells(), _counted_groups(run, is_contrast)
    changes = fold_changes(x, model) if model.counts or model.gaps else None
    seen = by_features(partial(_seen, cells.design.bounds), x, cells.samples, len(groups) + 1) if groups else None
    # Subjects' summaries and Cox's score need whole features, and take the values that the tests of sets do.
    gaps = None if model.summaries or model.design.hazards else model.gaps
    rows = gaps and by_features(partial(evidence, gaps), x, model.samples, evidence_size(gaps))
    step = partial(_tested, model.fitted_design, gaps, settings, list(groups), places, count)
    values = run.label(step, moments, changes, rows, seen)
    declared = OF_FEATURES | groups
    hidden = {*declared, v.FEATURE_KEY, v.STORED_ID}
    result = xr.Dataset(
        labelled({name: values[name] for name in declared}, declared, {v.FEATURE: count}),
        {
            name: variable
            for name, variable in listing.coords.variables.items()
            if variable.dims == (v.FEATURE,) and name not in hidden
        },
    )
    recorded = settings._replace(missing=run.missing)._asdict()
    return run.record(result, {name: setting for name, setting in recorded.items() if name != "memory_limit"})


def _counted_groups(run: Run, is_contrast: bool) -> dict[str, Variable]:
    """The variables that count each group's values, if there are gaps. Contrasts must share their names."""
    model = run.model
    if not (model.gaps or v.has_gaps(run.ds)):
        return {}
    return {
        SEEN + (str(place) if is_contrast else level): Variable((v.FEATURE,), int, "values present in the group")
        for place, level in enumerate(model.by_cells().levels, 1)
    }


def _seen(bounds: Ints, values: Floats) -> Floats:
    """Each group's number of values, and then the number of gaps."""
    gaps = np.isnan(values)
    return np.vstack([np.add.reduceat(~gaps, bounds[:-1], dtype=float), gaps.sum(axis=0)])


def _tested(
    design: Design,
    gaps: GapModel | None,
    settings: _Settings,
    groups: list[str],
    places: Ints | None,
    count: int,
    moments: Moments,
    changes: Floats | None,
    rows: Floats,
    seen: Floats | None,
) -> Table:
    table = moderated_tests(moments, design, trend=settings.trend)
    if gaps:
        table |= tests_with_gaps(gaps, rows, trend=settings.trend)
        table["difference"] = 0 * table["pvalue"]
    table = table if changes is None else in_features(design, table, changes)
    if seen is not None:
        table |= dict(zip([*groups, "n_missing"], seen.astype(np.int64), strict=True))
    table["qvalue"] = np.asarray(adjust_pvalues(table["pvalue"], settings.adjust))
    if places is None:
        return table
    whole = {name: np.full(count, np.nan if column.dtype.kind == "f" else 0) for name, column in table.items()}
    for name, column in table.items():
        whole[name][places] = column
    return whole
