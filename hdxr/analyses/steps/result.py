"""The result of `test_sets`: its variables, and how the engine's tables become them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import NDArray

from hdxr.analyses.steps.choice import Choice
from hdxr.analyses.steps.fold_changes import InSets, fold_changes
from hdxr.analyses.steps.leading_names import Names, describe_edges, describe_leading, leading_names
from hdxr.analyses.steps.run import Run
from hdxr.choices import Adjustment
from hdxr.engine.packing import PlacedSets
from hdxr.inference.method import Test
from hdxr.inference.steps.tables import Table
from hdxr.labelled import variables as v
from hdxr.methods.multiplicity import adjust_pvalues

METHOD = "method"
_BOTH, _BY_SET = (METHOD, v.SET), (v.SET,)

#: Each computed variable's dimensions, type and meaning, in the order of a result table's columns.
VARIABLES: dict[str, tuple[tuple[str, ...], type, str]] = {
    "statistic": (_BOTH, float, "the paper's standardized statistic; T for the maximum tests"),
    "pvalue": (_BOTH, float, "p-value"),
    "qvalue": (_BOTH, float, "p-value adjusted over the method's tested sets"),
    "status": (_BOTH, object, "'ok', or why the set was not tested"),
    "effect": (_BOTH, float, "how large the difference is; for a competitive test, the standardized enrichment"),
    "leading_features": (_BOTH, object, "the features that differ most, strongest first, with their direction"),
    "direction": (_BY_SET, object, "'up' or 'down': the sign of mean_difference"),
    "mean_difference": (_BY_SET, float, "first level minus second, averaged over the set's features"),
    "pvalue_error": (_BOTH, float, "Monte Carlo standard error of the p-value"),
    "pvalue_source": (_BOTH, object, "formula, resampling, enumeration, importance sampling or upper bound"),
    "critical_value": (_BOTH, float, "the value of the statistic that rejects at level alpha"),
    "tested_size": (_BY_SET, np.int64, "features tested: the size less constant and dropped features"),
    "n_missing": (_BY_SET, np.int64, "missing values in a tested set"),
    "leading_edge": (_BOTH, object, "the genes that carry the difference, strongest first"),
}

_SET_COORDINATES = {v.SET_CHROMOSOME: "chromosome", v.SET_START: "start", v.SET_END: "end"}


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
        values = {name: np.array([table[name] for table in tables]) for name in VARIABLES if name in tables[0]}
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
        values["direction"] = np.array(["", "up", "down"], dtype=object)[
            np.sign(np.nan_to_num(values["mean_difference"])).astype(int)
        ]
        return values


def labelled_result(run: Run, choice: Choice, tables: list[Table] | Delayed) -> xr.Dataset:
    """Label the tables, which are delayed if X is lazy."""
    tests, exclusions, sizes = choice.tests, choice.exclusions, choice.sets.sizes
    ds, lazy, levels = run.ds, run.lazy, run.comparison.levels
    reasons = ["", *sorted(set(exclusions.ravel().tolist()) - {""})]
    excluded = np.zeros(exclusions.shape, dtype=np.int8 if len(reasons) < 128 else np.int32)
    for code, reason in enumerate(reasons[1:], 1):
        excluded[exclusions == reason] = code
    named = [] if len(levels) > 2 and run.comparison.design.tested is not None else levels
    finish = _Finish(tests, named, choice.adjust, reasons, excluded)
    if run.comparison.counts:
        in_sets = InSets(
            run.comparison.tested_design, tests, PlacedSets.of(choice.sets, np.arange(len(sizes)))
        ).__call__
        step: Any = dask.delayed(in_sets, name="fold-changes") if lazy else in_sets
        tables = step(tables, fold_changes(run.x.data, run.comparison))
    shapes = {_BOTH: exclusions.shape, _BY_SET: sizes.shape}
    values = run.label(finish.__call__, tables, *leading_names(ds, tables, lazy))
    if lazy:
        values = {
            name: da.from_delayed(values[name], shapes[dims], dtype) for name, (dims, dtype, _) in VARIABLES.items()
        }
    asked = {"critical_value": tests[0].critical_values, "leading_edge": tests[0].edges}
    shown = [name for name in VARIABLES if asked.get(name, True)]
    return xr.Dataset(
        {
            "size": (v.SET, sizes, {"long_name": "features of the set that the dataset has"}),
            **{name: (VARIABLES[name][0], values[name], {"long_name": VARIABLES[name][2]}) for name in shown},
        },
        {
            METHOD: np.array([test.method.name for test in tests], dtype=object),
            "calibration": (METHOD, np.array([test.calibration for test in tests], dtype=object)),
            "procedure": (METHOD, np.array([test.description for test in tests], dtype=object)),
            **_set_coordinates(ds),
        },
    )


def _set_coordinates(ds: xr.Dataset) -> dict[Any, Any]:
    taken = {*VARIABLES, "size", METHOD, "calibration", "procedure", v.SET_KEY}
    return {
        _SET_COORDINATES.get(str(name), name): (v.SET, variable.to_numpy())
        for name, variable in ds.variables.items()
        if variable.dims == (v.SET,) and name not in taken
    }
