"""From a formula and the name of one of its terms to a `Term`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hdxr.analyses.comparison.interaction import cells_of, meaning_of
from hdxr.analyses.comparison.model import FormulaModel
from hdxr.analyses.comparison.subjects import Factor, nesting_remedy
from hdxr.analyses.comparison.term import Term, equal_parts, sorted_term
from hdxr.errors import InputError
from hdxr.inference.designs.linear_model import adjusted, independent_columns
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.covariates import covariate_matrix
from hdxr.labelled.labels import as_text


def formula_term(ds: xr.Dataset, model: FormulaModel, levels: list[str] | None, covariates: list[str]) -> Term:
    """Adjust the chosen term for the others. `levels` are given if it is a factor.

    A term that holds it, as an interaction does a main effect, is first made orthogonal to the rest: Type II, which
    depends on no reference level.
    """
    name, table = model.name, model.table
    above = [other for other in model.terms if other != name and model.holds(other, model.parts(name))]
    others = [other for other in model.terms if other != name and other not in above]
    kept = ds.isel({v.SAMPLE: pd.Index(as_text(ds[v.SAMPLE])).get_indexer(table.index)})
    nuisance = np.hstack([covariate_matrix(kept, covariates), *(model.columns[other] for other in others)])
    tested = model.columns[name]
    if (rank := independent_columns(tested, nuisance).shape[1]) < (len(levels) - 1 if levels else 1):
        remedy = nesting_remedy(kept, [*filter(None, map(model.variable, others)), *covariates], tested)
        raise InputError(
            f"The term {name} cannot be told apart from the others: a difference could be due to either. The terms "
            f"are: {', '.join([*model.terms, *covariates])}. {remedy or 'Test a term that varies apart from the rest.'}"
        )
    if above:
        model.notes.append(f"{name} is tested on average over {', '.join(above)}.")
        nuisance = np.c_[
            nuisance, independent_columns(np.hstack([model.columns[o] for o in above]), np.c_[nuisance, tested])
        ]
    if others or covariates:
        model.notes.append(f"Adjusted for {', '.join([*others, *covariates])}.")
    if len(table) - 1 - rank - independent_columns(nuisance).shape[1] < 2:
        raise model.text.too_large(len(table))

    blocks = [
        block
        for o in others
        if o in model.factors and not set(model.parts(o)) & set(model.parts(name)) and (block := model.variable(o))
    ]
    codes = [pd.factorize(as_text(table[block]))[0] for block in blocks if not above]
    strata = max(codes, key=np.max, default=np.zeros(len(table), dtype=np.int64))
    arguments: dict[str, Any] = {
        "group": name,
        "formula": model.formula,
        "survival": None,
        "covariates": covariates,
        "up": None,
    }
    if levels:
        labels, factor_cells = pd.Index(levels).get_indexer(as_text(table[model.variable(name)])), None
    else:
        factor_cells = tested if tested.shape[1] == 1 else independent_columns(tested, nuisance)
        labels, levels = _shown_parts(model, adjusted(factor_cells, nuisance))
        heading = model.headings[0] if len(model.headings) == 1 else name
        if tested.shape[1] == 1:
            arguments |= {"up": f"rises with {heading}", **meaning_of(model)}
    cells, arguments["cells"] = cells_of(model) or (None, None)
    columns = {"nuisance": nuisance, "tested": factor_cells, "cells": cells}
    return sorted_term({**arguments, "levels": levels}, table.index.to_numpy(), labels, strata, **columns)


def factors_of(model: FormulaModel, term: Term) -> list[Factor]:
    """The factors of the tested term, with the samples in the term's order."""
    rows, parts = model.table.index.get_indexer(term.samples), model.parts(model.name)
    if term.tested is None:
        return [Factor.of_groups(model.name, term.labels)]
    return [Factor(part, model.block(part)[rows], part in model.factors) for part in parts]


def lower_terms(model: FormulaModel, term: Term, factors: list[str]) -> Floats:
    """The other terms that are made of some factors' annotations alone, as an interaction's main effects are."""
    variables = {name for factor in factors for name in model.variables(model.name) if name in factor}
    lower = [name for name in model.terms if model.variables(name) <= variables and not model.holds(name, factors)]
    columns = np.hstack([np.empty((len(model.table), 0)), *(model.columns[name] for name in lower)])
    return columns[model.table.index.get_indexer(term.samples)]


def _shown_parts(model: FormulaModel, tested: Floats) -> tuple[Ints, list[str]]:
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
