"""An interaction in its levels' own names: what its sign means, and the cells that plots show."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hdxr.analyses.comparison.model import FormulaModel
from hdxr.analyses.comparison.term import equal_parts
from hdxr.kernels.arrays import Ints
from hdxr.labelled.labels import as_text, level_names

#: These choose among sentences that are equally true. They never change a sign.
_TREATMENT = re.compile(r"(?i)treat|trt|drug|stim|dose|time|visit|day|week|condition")
_UNTREATED = re.compile(
    r"(?i)mock|control|ctr?l|un(treated|stim\w*)|none|no|vehicle|veh|dmso|placebo|pre|baseline|before"
)

#: A number with more values than this is shown as its high and its low half.
_MOST_SHOWN_VALUES = 6
_MOST_CELLS = 24


def cells_of(model: FormulaModel) -> tuple[Ints, list[str]] | None:
    """Each sample's cell, and the cells' names, if the tested term is an interaction of annotations."""
    if not (variables := _variables(model)):
        return None
    codes, names = zip(*(_shown_levels(model, variable) for variable in variables), strict=True)
    present, cells = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    listed = [" ".join(factor[code] for factor, code in zip(names, cell, strict=True)) for cell in present]
    return (cells.ravel(), listed) if len(listed) <= _MOST_CELLS else None


def meaning_of(model: FormulaModel) -> dict[str, Any]:
    """What `up` and `down` mean for an interaction of one column, and for two factors its `contrast`."""
    if not (variables := _variables(model)):
        return {}
    *groups, treatment = variables
    levels = {name: level_names(name, model.levels(name)) for name in variables if len(model.levels(name)) == 2}
    cause, flipped = treatment, False
    if treatment in levels:
        flipped = treatment not in model.references and bool(_UNTREATED.fullmatch(levels[treatment][1]))
        cause = levels[treatment][not flipped]

    def where(name: str, reverse: bool = False) -> str:
        if name not in levels:
            return f"where {name} is {'lower' if reverse else 'higher'}"
        return f"in {levels[name][not reverse]} than in {levels[name][reverse]}"

    further = "".join(f", and more so {where(name)}" for name in groups[1:])
    meaning = {
        direction: f"rises more with {cause} {where(groups[0], flipped != reverse)}{further}"
        for direction, reverse in (("up", False), ("down", True))
    }
    if len(variables) == len(levels) == 2 and {np.ptp(model.block(p)) for p in model.parts(model.name)} == {1}:
        (g0, g1), (t0, t1) = (levels[name] for name in variables)
        meaning["contrast"] = f"({g1} {t1} - {g1} {t0}) - ({g0} {t1} - {g0} {t0})"
    return meaning


def _variables(model: FormulaModel) -> list[str]:
    """The interacting annotations. That which is most like a treatment comes last."""
    variables = [variable for part in model.parts(model.name) if (variable := model.variable(part))]
    if len(variables) < max(2, len(model.parts(model.name))):
        return []
    return sorted(variables, key=lambda name: (len(model.levels(name)) > 2, bool(_TREATMENT.search(name))))


def _shown_levels(model: FormulaModel, variable: str) -> tuple[Ints, list[str]]:
    column, levels = model.table[variable], model.levels(variable)
    if column.dtype.kind in "fiu" and len(levels) > _MOST_SHOWN_VALUES:
        return 1 - equal_parts(column.to_numpy(), 2), [f"low {variable}", f"high {variable}"]
    return pd.Index(levels).get_indexer(as_text(column)), level_names(variable, levels)
