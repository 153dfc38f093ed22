"""From a formula and the name of one of its terms to a `Term`, with an interaction's meaning in its levels' names."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hdxr.design.formula_columns import FormulaColumns
from hdxr.design.model import Description
from hdxr.design.spec import DesignSpec, as_list
from hdxr.design.subjects import Factor
from hdxr.design.terms import Nuisance, Term, chosen_levels, equal_parts, group_term
from hdxr.errors import InputError
from hdxr.inference.designs.linear_model import adjusted, independent_columns
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.labels import as_text, level_names

#: These choose among sentences that are equally true. They never change a sign.
_TREATMENT = re.compile(r"(?i)treat|trt|drug|stim|dose|time|visit|day|week|condition")
_UNTREATED = re.compile(
    r"(?i)mock|control|ctr?l|un(treated|stim\w*)|none|no|vehicle|veh|dmso|placebo|pre|baseline|before"
)

#: A number with more values than this is shown as its high and its low half.
_MOST_SHOWN_VALUES = 6
_MOST_CELLS = 24


def formula_term(spec: DesignSpec, samples: SampleAnnotations, other_levels: Sequence[str] = ()) -> Term:
    """Adjust the chosen term for the others. A formula of one factor is a comparison of groups."""
    model, covariates = FormulaColumns(spec, samples), as_list(spec.covariates)
    name, variable, levels = model.name, model.variable(model.name), None
    if variable and (name in model.factors or model.table[variable].nunique() == 2):
        levels = chosen_levels(model.samples, variable, spec.levels)
        if spec.levels is None:
            levels.sort(key=lambda level: level == model.references.get(variable))
        if len(model.terms) == 1:
            groups = group_term(DesignSpec(variable, levels, covariates=covariates), samples, other_levels)
            return replace(groups, description=replace(groups.description, formula=spec.formula))
    elif spec.levels is not None:
        raise InputError(f"{name} is a number, and has no levels. Write C({name}) for its categories.")

    nuisance = _nuisance(model, covariates, len(levels) - 1 if levels else 1)
    described: dict[str, Any] = {"model": f"~ {' + '.join([*covariates, *model.terms])}", "formula": spec.formula}
    if levels:
        labels, tested = pd.Index(levels).get_indexer(as_text(model.table[variable])), None
        factors = [Factor.of_groups(name, labels)]
    else:
        if (tested := model.columns[name]).shape[1] == 1:
            described |= {"up": f"rises with {model.headings[0]}", **_meaning(model)}
        else:
            tested = independent_columns(tested, nuisance.columns, nuisance.blocks)
        labels, levels = _shown_parts(model, adjusted(tested, nuisance.columns, nuisance.blocks))
        factors = [Factor(part, model.factor_columns(part), part in model.factors) for part in model.parts(name)]
    cells, described["cells"] = _cells(model) or (None, None)
    description, lower = Description(name, levels, covariates=covariates, **described), partial(_lower_terms, model)
    return Term(
        description, model.samples, labels, nuisance, factors, model.notes, tested, cells=cells, lower_terms=lower
    )


def _nuisance(model: FormulaColumns, covariates: list[str], rank: int) -> Nuisance:
    """The other terms, provided that they leave the tested one this rank.

    A term that holds the tested one is first made orthogonal to the rest: Type II, which depends on no reference level.
    """
    name, samples, above = model.name, model.samples, model.above()
    others, tested = [other for other in model.terms if other != name and other not in above], model.columns[name]
    columns = np.hstack([tested[:, :0], *(model.columns[other] for other in others if other in model.columns)])
    nuisance = Nuisance.of(samples, covariates).plus(others, columns)
    if model.block_term:
        nuisance = replace(nuisance, blocks=pd.factorize(samples.text(str(model.variable(model.block_term))))[0])
    annotations = [*filter(None, map(model.variable, others)), *covariates]
    nuisance.require_apart(samples, f"The term {name}", tested, rank, annotations)
    if above:
        model.notes.append(f"{name} is tested on average over {', '.join(above)}.")
        columns = np.hstack([model.columns[other] for other in above])
        nuisance = nuisance.plus(above, independent_columns(columns, np.c_[nuisance.columns, tested]))
    if others or covariates:
        model.notes.append(f"Adjusted for {', '.join([*others, *covariates])}.")
    nuisance.require_residuals(tested)
    return nuisance


def _lower_terms(model: FormulaColumns, factors: list[str]) -> Floats:
    """The other terms that are made of some factors' annotations alone, as an interaction's main effects are."""
    variables = {name for factor in factors for name in model.variables(model.name) if name in factor}
    lower = [name for name in model.terms if model.variables(name) <= variables and not model.holds(name, factors)]
    return np.hstack([np.empty((len(model.table), 0)), *(model.columns[name] for name in lower)])


def _shown_parts(model: FormulaColumns, tested: Floats) -> tuple[Ints, list[str]]:
    """Cut the samples into one part more than there are tested columns."""
    if (count := tested.shape[1] + 1) > 2:
        return equal_parts(tested[:, 0], count), [f"part {number + 1}" for number in range(count)]
    variables = [model.variable(part) for part in sorted(model.parts(model.name))]
    if len(variables) > 1 and None not in variables:
        cells = model.table[variables].astype(str).agg(" ".join, axis=1).to_numpy()
        low = pd.Series(tested[:, 0]).groupby(cells).transform("mean").to_numpy() < 0
        if len(set(cells)) <= 4 and 3 <= low.sum() <= len(low) - 3:
            return low.astype(np.int64), [" + ".join(sorted(set(cells[low == side]))) for side in (False, True)]
    return equal_parts(tested[:, 0], 2), [f"high {model.name}", f"low {model.name}"]


def _cells(model: FormulaColumns) -> tuple[Ints, list[str]] | None:
    """Each sample's cell, and the cells' names, if the tested term is an interaction of annotations."""
    if not (variables := _variables(model)):
        return None
    codes, names = zip(*(_shown_levels(model, variable) for variable in variables), strict=True)
    present, cells = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    listed = [" ".join(factor[code] for factor, code in zip(names, cell, strict=True)) for cell in present]
    return (cells.ravel(), listed) if len(listed) <= _MOST_CELLS else None


def _meaning(model: FormulaColumns) -> dict[str, Any]:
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
    if len(variables) == len(levels) == 2 and {np.ptp(model.factor_columns(p)) for p in model.parts(model.name)} == {1}:
        (g0, g1), (t0, t1) = (levels[name] for name in variables)
        meaning["contrast"] = f"({g1} {t1} - {g1} {t0}) - ({g0} {t1} - {g0} {t0})"
    return meaning


def _variables(model: FormulaColumns) -> list[str]:
    """The interacting annotations. That which is most like a treatment comes last."""
    variables = [variable for part in model.parts(model.name) if (variable := model.variable(part))]
    if len(variables) < max(2, len(model.parts(model.name))):
        return []
    return sorted(variables, key=lambda name: (len(model.levels(name)) > 2, bool(_TREATMENT.search(name))))


def _shown_levels(model: FormulaColumns, variable: str) -> tuple[Ints, list[str]]:
    column, levels = model.table[variable], model.levels(variable)
    if column.dtype.kind in "fiu" and len(levels) > _MOST_SHOWN_VALUES:
        return 1 - equal_parts(column.to_numpy(), 2), [f"low {variable}", f"high {variable}"]
    return pd.Index(levels).get_indexer(as_text(column)), level_names(variable, levels)
