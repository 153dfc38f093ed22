"""The first step of `test_sets`: which sets a dataset has, and which of them each test takes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from hdxr.analyses.reference import measure_reference
from hdxr.checks import check_choice, check_whole_number
from hdxr.choices import Adjustment
from hdxr.design.model import Model
from hdxr.errors import InputError, warn
from hdxr.inference.assumptions.diagnostics import GAP_SHARE
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design
from hdxr.inference.method import Test
from hdxr.inference.nulls.inflation import Reference
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.genome import positional_order
from hdxr.labelled.labels import as_text
from hdxr.labelled.membership import has_sets, have_weights, member_weights, membership, with_sets
from hdxr.labelled.species import SPECIES
from hdxr.labelled.species.ids import identify
from hdxr.labelled.translation import naming_coordinates
from hdxr.methods.configure import check_design, check_term
from hdxr.methods.multiplicity import ADJUSTMENTS
from hdxr.methods.small_studies import for_design, warn_of_few_arrangements, warn_of_leverage
from hdxr.preprocess.counts import EQUAL_DEPTH
from hdxr.preprocess.libraries import group_depths

WHOLE_DATASET = "all"

_FEW_RESIDUALS, _NAMES_SEEN = 20, 100_000


class Selection:
    """The tests as they suit the design, and the sets that each will take."""

    def __init__(
        self,
        ds: xr.Dataset,
        model: Model,
        tests: list[Test],
        adjust: Adjustment,
        min_size: int,
        max_size: int | None,
    ) -> None:
        check_limits(adjust, min_size, max_size)
        design = model.tested_design
        if model.design.tested is not None:
            for test in tests:
                check_term(test, model.design)
        if model.partly_paired:
            _require_adjusting(tests, str(model.description.subject))
        limits = (min_size, max_size) if has_sets(ds) else (0, None)
        self.tests = [
            replace(for_design(test, model.fitted_design), edges=v.SET_CHROMOSOME not in ds.variables) for test in tests
        ]
        if any(test.method.signed for test in tests) and _needs_wide_prior(ds, model.fitted_design):
            self.tests = [replace(test, wide_prior=True) for test in self.tests]
        self.ds, self.adjust = with_set_dimension(ds), adjust
        self.sets = ordered_sets(self.ds)
        self.reference: Reference | None = None
        #: tests x sets: why a set is not tested
        self.exclusions = np.array(
            [exclusions_of(test, design, ds.sizes[v.FEATURE], self.sets, *limits) for test in self.tests]
        )
        self.wanted = self.exclusions == ""
        self.running = [test for test, wanted in zip(self.tests, self.wanted, strict=True) if wanted.any()]
        self.genes = gene_numbers(self.ds) if any(test.procedure.background_summary for test in self.running) else None
        warn_of_few_arrangements(self.tests, design, self.wanted.sum(axis=1), adjust)
        warn_of_leverage(self.running, design)
        if have_weights(ds) and (unsigned := [test.method.name for test in self.running if not test.method.signed]):
            warn(
                f"The sets' weights play no part in {', '.join(unsigned)}, for which a change in either direction "
                "counts alike. Only the mean difference follows them. To test whether the members move as their signs "
                "say, use enrichment."
            )
        if model.counts:
            _warn_of_depth(self.running, model.design, model.counts.factors)
        if model.gaps:
            _warn_of_gaps(self.running, model.design, model.gaps.shares)

    def learn_from(self, given: Any) -> None:
        """Measure the sets' correlation in a reference."""
        if not any(test.method.signed for test in self.tests):
            raise InputError("Only enrichment uses a reference. Add it to the methods (--method), or leave that out.")
        self.reference, self.ds = measure_reference(given, self.ds, self.sets, self.genes)

    def features(self) -> Ints:
        """Those of every set that is tested."""
        return self.sets.take(np.flatnonzero(self.wanted.any(axis=0))).indices

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must share with this selection."""
        methods = [(test.method.name, _changed_options(test)) for test in self.tests]
        identity: dict[str, Any] = {"methods": methods, "sets": [self.sets.indptr, self.sets.indices, self.wanted]}
        if self.sets.weights is not None:
            identity["sets"] = [identity["sets"], self.sets.weights]
        return identity if self.genes is None else {**identity, "genes": self.genes}

    def recorded(self) -> dict[str, Any]:
        options = {name: value for test in self.tests for name, value in vars(test.options).items()}
        return {"methods": [test.method.name for test in self.tests], "adjust": self.adjust, **options}


def is_vertebrate(ds: xr.Dataset) -> bool | None:
    """By the features' symbols or ids; None if those are no known genes."""
    namings = (identify(as_text(ds[name][:_NAMES_SEEN])) for name in reversed(naming_coordinates(ds)))
    return next((SPECIES[naming.species].is_vertebrate for naming in namings if naming), None)


def _needs_wide_prior(ds: xr.Dataset, design: Design) -> bool:
    """Some sets of yeast are far more correlated than any of a vertebrate, which few residuals cannot show."""
    return design.model.residual_df <= _FEW_RESIDUALS and is_vertebrate(ds) is False


def check_limits(adjust: Adjustment, min_size: int, max_size: int | None) -> None:
    check_choice("adjust", adjust, ADJUSTMENTS)
    check_whole_number("min_size", min_size, least=0)
    if max_size is not None:
        check_whole_number("max_size", max_size, least=min_size)


def with_set_dimension(ds: xr.Dataset) -> xr.Dataset:
    """Give a dataset without sets the one set of all its features."""
    if not has_sets(ds):
        others = (
            "use `hdxr segments`"
            if v.CHROMOSOME in ds.variables
            else 'give sets, as in gene_sets="hallmark" (--gene-sets hallmark)'
        )
        ds = v.with_step(ds, f"No sets were given, so all features are tested as one set. To test parts, {others}.")
        return with_sets(ds, [WHOLE_DATASET], sparse.csr_array(np.ones((1, ds.sizes[v.FEATURE]), dtype=bool)))
    if v.SET in ds.dims:
        return ds
    # Selecting one set by its bare name leaves scalars behind.
    names = {v.SET, v.SET_KEY, v.DESCRIPTION, v.SET_CHROMOSOME, v.SET_START, v.SET_END, *v.MEMBER_COUNTS}
    names &= set(ds.variables)
    return ds.drop_vars(names).assign_coords({name: (v.SET, np.atleast_1d(ds[name].to_numpy())) for name in names})


def ordered_sets(ds: xr.Dataset) -> Sets:
    """List each set's features by position along the genome where there is one, and otherwise as they come.

    Any weights are scaled to a root mean square of 1 in each set.
    """
    members, order = member_weights(ds) if have_weights(ds) else membership(ds), positional_order(ds)
    members = members if order is None else members[:, order].sorted_indices()
    sets = Sets(
        members.indptr.astype(np.int64), (members.indices if order is None else order[members.indices]).astype(np.int64)
    )
    if not have_weights(ds):
        return sets
    scales = np.sqrt(members.power(2).sum(axis=1) / np.maximum(sets.sizes, 1))
    return replace(sets, weights=members.data / np.repeat(scales, sets.sizes))


def gene_numbers(ds: xr.Dataset) -> Ints | None:
    """Number the genes that the features measure. A feature without a symbol is a gene of its own."""
    if v.SYMBOL not in ds.variables or ds[v.SYMBOL].dims != (v.FEATURE,):
        return None
    symbols = as_text(ds[v.SYMBOL])
    numbers, named = pd.factorize(symbols)[0], symbols != ""
    return pd.factorize(np.where(named, numbers, -1 - np.arange(len(numbers))))[0]


def exclusions_of(
    test: Test, design: Design, n_features: int, sets: Sets, least: int, most: int | None
) -> NDArray[np.object_]:
    """Say for each set why it will not be tested; "" if it will."""
    sizes = sets.sizes
    problem = check_design(test, design, n_features)
    if problem:
        warn(f"No set was tested: {problem}, and the groups have {', '.join(map(str, design.group_sizes))}.")
    reasons = np.full(len(sets), problem or "", dtype=object)
    if not problem and (limit := test.most_features(design)) is not None:
        reasons[sizes > limit] = test.too_large(design, limit + 1)
    by_size = exclusions_by_size(sizes, least, most)
    return np.where(by_size == "", reasons, by_size)


def exclusions_by_size(sizes: Ints, least: int, most: int | None) -> NDArray[np.object_]:
    reasons = np.full(len(sizes), "", dtype=object)
    if most is not None:
        reasons[sizes > most] = f"too large: more than {most} features"
    reasons[sizes < least] = f"too small: fewer than {least} features"
    reasons[sizes == 0] = "empty: no member is in the data"
    return reasons


def _require_adjusting(tests: list[Test], subject: str) -> None:
    if names := [test.method.name for test in tests if test.calibration == "published" or not test.method.adjusts]:
        raise InputError(
            f"Only some subjects have samples in several groups, which {', '.join(names)} cannot allow for. Use a test "
            f"of means with calibration='auto', or keep the complete pairs with pairs={subject!r} (--pairs {subject})."
        )


def _warn_of_depth(tests: list[Test], design: Design, factors: Floats) -> None:
    """Counting noise weakens every correlation in a shallow group, and no weight makes up for that."""
    depths = group_depths(factors, design.labels, np.ones(len(factors), dtype=bool))
    if (names := _beyond_means(tests)) and depths.max() > EQUAL_DEPTH * depths.min():
        warn(
            f"The groups' depths differ {depths.max() / depths.min():.2f}-fold, which {', '.join(names)} can take for "
            "a difference between them. For these, test the values of hdxr.preprocess.normalize_counts with group=, "
            "which thins the deeper groups."
        )


def _warn_of_gaps(tests: list[Test], design: Design, shares: Floats) -> None:
    """What stands in for a gap has the right mean, and too little spread."""
    shares = np.bincount(design.labels, shares) / design.sizes
    unsigned = [test.method.name for test in tests if test.method.hypothesis == "enrichment" and not test.method.signed]
    if (names := _beyond_means(tests) + unsigned) and np.ptp(shares) >= GAP_SHARE:
        warn(
            f"The groups lack from {shares.min():.0%} to {shares.max():.0%} of their values, which {', '.join(names)} "
            "can take for a difference between them. For these, give missing='drop' (--missing drop)."
        )


def _beyond_means(tests: list[Test]) -> list[str]:
    return [test.method.name for test in tests if test.method.hypothesis in ("covariances", "distributions")]


def _changed_options(test: Test) -> dict[str, Any]:
    """Leave defaults out, so that an option added in a later version does not disown a checkpoint."""
    defaults = vars(test.method.options())
    return {name: value for name, value in vars(test.options).items() if not np.array_equal(value, defaults[name])}
