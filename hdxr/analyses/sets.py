"""Test every set of a dataset."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import ArrayLike, NDArray

from hdxr.analyses.experiment import PendingResult, run_design
from hdxr.analyses.fold_changes import InSets, fold_changes
from hdxr.analyses.leading_names import Names, describe_edges, describe_leading, leading_names
from hdxr.analyses.run import Run
from hdxr.analyses.selection import Selection
from hdxr.choices import Adjustment, CalibrationName, MissingChoice
from hdxr.design.model import Model
from hdxr.design.spec import DEFAULTS, DesignSpec
from hdxr.design.transforms import fit_transforms
from hdxr.engine import background, graph
from hdxr.engine.packing import PlacedSets
from hdxr.errors import recorded_warnings
from hdxr.inference.method import Test
from hdxr.inference.steps.tables import Table
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v
from hdxr.methods.configure import configure
from hdxr.methods.multiplicity import adjust_pvalues
from hdxr.methods.small_studies import rotation_notes, uneven_group_notes
from hdxr.results.schema import METHOD, OF_CORRELATION, OF_SETS, labelled
from hdxr.system.urls import located

_SET_COORDINATES = {v.SET_CHROMOSOME: "chromosome", v.SET_START: "start", v.SET_END: "end"}


def test_sets(
    ds: xr.Dataset,
    methods: str | Sequence[str] = "chen_qin",
    *,
    group: str | None = "group",
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    calibration: CalibrationName = "auto",
    resamples: int = 9999,
    seed: int = 0,
    adjust: Adjustment = "bh",
    min_size: int = 5,
    max_size: int | None = None,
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
    missing: MissingChoice = "auto",
    mu: ArrayLike | None = None,
    refine: bool = True,
    critical_values: bool = False,
    alpha: float = 0.05,
    checkpoint: str | os.PathLike[str] | None = None,
    storage_options: dict[str, Any] | None = None,
    memory_limit: str | int | None = None,
    reference: Any = None,
    **options: Any,
) -> xr.Dataset:
    """Test, for every set, whether the groups differ.

    The work runs on Dask: on local threads, or on the active `distributed.Client`. The result is lazy when X is. It
    is computed when first looked at, and only then; warnings about the values join its notes at that time.

    Args:
        ds: A dataset from `read`, `from_arrays` or `open_dataset`. Without sets, it is tested as the one set "all",
            whatever its size.
        methods: One name or several; `hdxr methods` lists them.
        group: The sample annotation that holds the labels. None tests all samples as one group against `mu`.
        levels: The groups to compare, in order; differences are first minus second. One level is a one-sample test.
            Default: every value of `group`, sorted.
        pairs: The annotation that names each sample's subject, if each has one sample in every group.
        calibration: "auto" holds its level on real data, by "permutation" or, for few samples, by "rotation".
            "published" is the paper's procedure, except that `chen_qin` also needs `variance="leave_out"` for that.
        resamples: The most random draws that a set gets, up to 100,000,000. If there are no more arrangements than
            this, all are tried.
        seed: Fixes the draws.
        adjust: How `qvalue` allows for the number of sets: "bh", "by", "storey", "holm", "bonferroni" or "none".
        min_size: Smaller sets are not tested.
        max_size: Larger sets are not tested.
        covariates: Sample annotations to adjust for, such as the batch or the age.
        formula: In place of `group`, a linear model of sample annotations, such as "~ batch + genotype * treatment".
        term: The term of `formula` to test, adjusted for the others: a slope, a factor or an interaction.
        survival: In place of `group`, the annotations of a censored time and of its event. Where the codes could mean
            either, say which is the event, as in ("days", "status=2"). If the censored have their times in a column of
            their own, name three: ("days_to_death", "days_to_last_follow_up", "vital_status").
        subject: The annotation that names who gave each sample, where some gave several: technical replicates, biopsies
            or visits. Each subject's mean, or its own change, is then tested. `(1|patient)` in a formula means the
            same.
        counts: X holds raw read counts of all genes. Genes too low to measure are dropped, every read of the others is
            used, and differences are log2 fold changes.
        min_count: With `counts`, the normalized count that a gene needs; 10 by default. Shallow libraries need less.
        control: A level of `group`, such as "mock", against which each other level is tested. With a `formula`, it is
            the reference level of each factor that has it, and sets the sign of an interaction. It may be several.
        contrasts: Differences between the levels of `group`, such as ["A - B", "(A + B) / 2 - C"], or "pairwise" for
            every pair. Put a name with odd characters in backticks. A contrast of few samples also uses the residuals
            of the other levels.
        by: An annotation, such as the cell type. The same analysis is done within each of its values.
        missing: "censored" reads a gap as evidence of a low value, as in proteomics. "mean" fills gaps without looking
            at the labels. "auto" is the first where the data show that gaps are low values, and otherwise the second.
            Or "group_mean", "drop" (the feature), "error".
        mu: The mean under the null hypothesis, or for two groups the difference: one number, or one for each feature.
        refine: Stop drawing for a set once its p-value is settled, and estimate one that rests on under four
            exceedances again, more precisely. False gives every set all draws and no more, as "published" does.
        critical_values: Add `critical_value` for the maximum tests. It takes several times as long as the p-values.
        alpha: The level of the critical values, and of the printed screening threshold.
        checkpoint: A folder or URL that keeps finished work, so that the same call resumes. The call then reads the
            data once, at once, to make sure that they are the same.
        storage_options: Passed to the file system of the checkpoint's URL.
        memory_limit: Memory for each thread, such as "2GB". Default: what the workers or this job have.
        reference: For `enrichment`, expression data of other samples, best of the same tissue, from which each set's
            usual correlation is learnt. It is anything that `read` takes. A small study then finds more.
        **options: The methods' own options, such as `variance` or `centring`; see `hdxr.stats`.

    Returns:
        A dataset on (method, set) with `statistic`, `pvalue`, `qvalue`, `status` and `leading_features`, and `size` on
        `set`; docs/results.md lists the rest. A set that cannot be tested keeps its row, with NaN and the reason in
        `status`, and stays out of the adjustment. With `control` for groups, `contrasts` or `by`, there is also a
        `contrast` dimension. `qvalue` is then adjusted within each contrast, and `qvalue_overall` over all.

    References:
        Chen and Qin (2010), Annals of Statistics 38, 808-835.
        Chang, Zheng, Zhou and Zhou (2017), Biometrics 73, 1300-1310.
        Gregory, Carroll, Baladandayuthapani and Lahiri (2015), JASA 110, 837-849.
        Guo, Song and Cui (2022), Statistica Sinica, doi:10.5705/ss.202022.0048.

    Examples:
        >>> import hdxr
        >>> ds = hdxr.datasets.leukemia()
        >>> result = hdxr.test_sets(ds, "max_diff", group="subtype", levels=["BCR/ABL", "NEG"], min_size=20)
        >>> int(result.pvalue.count())
        2458
    """
    spec = DesignSpec.of(locals() | options)
    options = {name: value for name, value in options.items() if name not in DEFAULTS}
    v.measurements(ds)  # refuses what is no dataset
    drawing: dict[str, Any] = {"calibration": calibration, "resamples": resamples, "seed": seed, "refine": refine}
    drawing |= {"alpha": alpha, "critical_values": critical_values}
    settings = {**drawing, "min_size": min_size, "max_size": max_size, "mu": mu}

    def prepare(model: Model, is_contrast: bool) -> PendingResult:
        # 1. Fit the model's transforms, and select the tests and the sets.
        with recorded_warnings() as warned:
            tests = configure(methods, options, **drawing)
            # Only rotation can use borrowed residuals, and all tests of a run share one design.
            rotate = all(test.calibration in ("auto", "rotation") and test.method.offers("rotation") for test in tests)
            model = model if rotate else replace(model, others=None)
            data, model, shift = fit_transforms(ds, model, mu, missing)
            selection = Selection(data, model, tests, adjust, min_size, max_size)
            if reference is not None:
                selection.learn_from(reference)
        limits: dict[str, Any] = {"missing": missing, "memory_limit": memory_limit, "is_contrast": is_contrast}
        run = Run(selection.ds, model, warned, features=selection.features, mu=shift, **limits)
        run.notes.listed += rotation_notes(selection.running, calibration)
        run.notes.add(uneven_group_notes(selection.running), "uneven_groups")
        return PendingResult(
            run, lambda: {**drawing, "missing": run.missing, **selection.identity()}, lambda: finish(run, selection)
        )

    def finish(run: Run, selection: Selection) -> xr.Dataset:
        # 2. Plan the tasks.
        background.add_background(run.builder, selection.running, selection.genes)
        planned = graph.add_tests(run.builder, selection.sets, selection.tests, selection.wanted, selection.reference)

        # 3. Compute them, unless the run is lazy.
        tables = run.compute(planned, selection.running)

        # 4. Label the result, and record how it was made.
        return run.record(
            _labelled(run, selection, tables), {**selection.recorded(), **settings, "missing": run.missing}
        )

    return run_design(ds, spec, prepare, checkpoint and located(checkpoint, storage_options))


test_sets.__test__ = False  # type: ignore[attr-defined]  # not for pytest to collect where it is imported


@dataclass(frozen=True)
class _Finish:
    """The last task of a run. An object, since Dask would search a plain list of arguments for more tasks."""

    tests: Sequence[Test]
    levels: list[str]
    adjust: Adjustment
    reasons: list[str]
    excluded: NDArray[np.int8]

    def __call__(self, tables: list[Table], *named: Names) -> dict[str, NDArray[Any]]:
        names = Names(*map(np.concatenate, zip(*named, strict=True)))
        values = {name: np.array([table[name] for table in tables]) for name in OF_SETS if name in tables[0]}
        values["status"] = np.where(
            self.excluded > 0, np.array(self.reasons, dtype=object)[self.excluded], values["status"]
        )
        values["qvalue"] = np.array([adjust_pvalues(row, self.adjust) for row in values["pvalue"]])
        values["leading_features"] = np.array(
            [
                describe_leading(table, names, test.method, self.levels)
                for table, test in zip(tables, self.tests, strict=True)
            ]
        )
        values["leading_edge"] = np.array([describe_edges(table, names) for table in tables])
        for name in ("mean_difference", "tested_size", "n_missing"):
            values[name] = np.fmax.reduce(values[name])
        values["direction"] = directions(values["mean_difference"])
        unknown = np.full(len(values["direction"]), np.nan)
        return values | {name: np.array([table.get(name, unknown) for table in tables]) for name in OF_CORRELATION}


def directions(differences: Floats) -> NDArray[np.object_]:
    return np.array(["", "up", "down"], dtype=object)[np.sign(np.nan_to_num(differences)).astype(int)]


def _labelled(run: Run, selection: Selection, tables: list[Table] | Delayed) -> xr.Dataset:
    """Label the tables, which are delayed if X is lazy."""
    tests, exclusions, sizes = selection.tests, selection.exclusions, selection.sets.sizes
    ds, lazy, levels = run.ds, run.lazy, run.model.levels
    reasons = ["", *sorted(set(exclusions.ravel().tolist()) - {""})]
    excluded = np.zeros(exclusions.shape, dtype=np.int8 if len(reasons) < 128 else np.int32)
    for code, reason in enumerate(reasons[1:], 1):
        excluded[exclusions == reason] = code
    named = [] if len(levels) > 2 and run.model.design.tested is not None else levels
    finish = _Finish(tests, named, selection.adjust, reasons, excluded)
    if run.model.counts or run.model.gaps:
        in_sets = InSets(
            run.model.tested_design, tests, bool(run.model.gaps), PlacedSets.of(selection.sets, np.arange(len(sizes)))
        ).__call__
        step: Any = dask.delayed(in_sets, name="fold-changes") if lazy else in_sets
        tables = step(tables, fold_changes(run.x.data, run.model))
    values = run.label(finish.__call__, tables, *leading_names(ds, tables, lazy))
    asked = {"critical_value": tests[0].critical_values, "leading_edge": tests[0].edges}
    asked |= dict.fromkeys(OF_CORRELATION, any(test.method.signed for test in tests))
    asked["reference_weight"] = selection.reference is not None
    declared = OF_SETS | OF_CORRELATION
    shown = {name: sizes if name == "size" else values[name] for name in declared if asked.get(name, True)}
    return xr.Dataset(
        labelled(shown, declared, {METHOD: len(tests), v.SET: len(sizes)}),
        {
            METHOD: np.array([test.method.name for test in tests], dtype=object),
            "calibration": (METHOD, np.array([test.calibration for test in tests], dtype=object)),
            "procedure": (METHOD, np.array([test.description for test in tests], dtype=object)),
            **set_coordinates(ds),
        },
    )


def set_coordinates(ds: xr.Dataset) -> dict[Any, Any]:
    taken = {*OF_SETS, *OF_CORRELATION, METHOD, "calibration", "procedure", v.SET_KEY}
    return {
        _SET_COORDINATES.get(str(name), name): (v.SET, variable.to_numpy())
        for name, variable in ds.variables.items()
        if variable.dims == (v.SET,) and name not in taken
    }
