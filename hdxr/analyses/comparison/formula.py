"""From a formula and the name of one of its terms to a `Term`."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hdxr.analyses.comparison.term import Term, equal_parts, sorted_term
from hdxr.errors import InputError, examples, quantity
from hdxr.inference.linear_model import adjusted, independent_columns
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.covariates import covariate_matrix, is_categorical
from hdxr.labelled.labels import as_text, label_text, natural_key


class Model:
    """A formula's columns for the samples that have all its variables."""

    def __init__(self, ds: xr.Dataset, formula: str, term: str | None, levels: list[Any], notes: list[str]) -> None:
        from formulaic import SimpleFormula  # slow to import, and most runs have no formula
        from formulaic.errors import FormulaicError

        self.formula, self.notes = formula, notes
        try:
            if not isinstance(parsed := _parsed(formula), SimpleFormula):
                raise InputError(f"The formula {formula!r} must have only a right side, such as '~ batch + age'.")
            self.terms = {str(own): own for own in parsed if own.degree}
            self.name = self._chosen(term)
            self.table = self._table(ds, sorted(map(str, parsed.required_variables)), levels)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # what is not finite is refused below
                matrix = SimpleFormula([*_parsed("1"), *self.terms.values()]).get_model_matrix(
                    self.table, context={}, na_action="ignore"
                )
        except (FormulaicError, SyntaxError, NameError, TypeError) as error:
            raise InputError(f"Cannot use the formula {formula!r}: {str(error).splitlines()[0]} Correct it.") from error
        spec, values = matrix.model_spec, matrix.to_numpy(dtype=float)
        if not np.isfinite(values).all():
            raise InputError(f"{examples(matrix.columns[~np.isfinite(values).all(axis=0)])} is not finite. Correct it.")
        self.columns = {name: values[:, spec.term_indices[own]] for name, own in self.terms.items()}
        self.headings = [spec.column_names[i] for i in spec.term_indices[self.terms[self.name]]]
        self.factors = {str(factor) for factor in spec.factor_contrasts}

    def parts(self, name: str) -> set[str]:
        return set(map(str, self.terms[name].factors))

    def variable(self, name: str) -> str | None:
        """The annotation that a term is, bare or as C(name)."""
        inner = name[2:-1] if name.startswith("C(") and name.endswith(")") else name
        return inner.strip("`") if inner.strip("`") in self.table else None

    def cells(self) -> NDArray[Any] | None:
        """Each sample's values in the tested term, as one label, if that is an interaction of annotations."""
        variables = [self.variable(part) for part in sorted(self.parts(self.name))]
        if len(variables) < 2 or None in variables:
            return None
        return self.table[variables].astype(str).agg(" ".join, axis=1).to_numpy()

    def _chosen(self, term: str | None) -> str:
        def spelled(text: str) -> list[str]:
            return sorted(text.replace(" ", "").replace("`", "").split(":"))

        listed = f"Its terms are: {', '.join(self.terms) or 'none'}."
        if term is None and len(self.terms) != 1:
            raise InputError(f"Say which term of the formula to test, with term= (--term). {listed}")
        found = [
            n
            for n in self.terms
            if term is None
            or spelled(term) in (spelled(n), spelled(n.removeprefix("C(")[:-1] if n.startswith("C(") else n))
        ]
        if not found:
            raise InputError(f"The formula has no term {term!r}. {listed}")
        return found[0]

    def _table(self, ds: xr.Dataset, names: list[str], levels: list[Any]) -> pd.DataFrame:
        table = pd.DataFrame({name: v.sample_annotation(ds, name).to_numpy() for name in names}, as_text(ds[v.SAMPLE]))
        self.table, known = table, np.ones(len(table), dtype=bool)
        for name in names:
            known &= as_text(table[name]) != ""
        if not known.all():
            these = quantity((~known).sum(), "sample that lacks", "samples that lack")
            self.notes.append(f"Left out {these} a formula's variable: {examples(table.index[~known])}.")
        if levels and (tested := self.variable(self.name)):
            known &= np.isin(as_text(table[tested]), list(map(label_text, levels)))
        elif levels:
            raise InputError(
                f"levels chooses among a factor's values, and {self.name} is none. Select the samples first."
            )
        table = table[known].copy()
        for name in names:
            labels = as_text(own := table[name].to_numpy())
            if len(distinct := sorted(set(labels), key=natural_key)) < 2:
                raise InputError(
                    f"{name!r} has {'one value' if distinct else 'no value'} in these samples. Leave it out."
                )
            if own.dtype.kind not in "fiu":
                table[name] = pd.Categorical(labels, distinct)
            elif name in self.terms and len(distinct) > 2 and is_categorical(own):
                self.notes.append(f"{name} is taken as a number. If its values name categories, write C({name}).")
        return table


def _parsed(formula: str) -> Any:
    from formulaic import Formula

    if not isinstance(formula, str):
        raise InputError(f"formula must be text such as '~ batch + age', not {type(formula).__name__}.")
    return Formula(formula)


def formula_term(ds: xr.Dataset, model: Model, levels: list[str] | None, covariates: list[str]) -> Term:
    """Adjust the chosen term for the others. `levels` are given if it is a factor.

    A term that holds it, as an interaction does a main effect, is first made orthogonal to the rest: Type II, which
    depends on no reference level.
    """
    name, table = model.name, model.table
    above = [other for other in model.terms if model.parts(other) > model.parts(name)]
    others = [other for other in model.terms if other != name and other not in above]
    kept = ds.isel({v.SAMPLE: pd.Index(as_text(ds[v.SAMPLE])).get_indexer(table.index)})
    nuisance = np.hstack([covariate_matrix(kept, covariates), *(model.columns[other] for other in others)])
    tested = model.columns[name]
    if (rank := independent_columns(tested, nuisance).shape[1]) < (len(levels) - 1 if levels else 1):
        raise InputError(
            f"The term {name} cannot be told apart from the others: a difference could be due to either. The terms "
            f"are: {', '.join([*model.terms, *covariates])}. Leave one out."
        )
    if above:
        model.notes.append(f"{name} is tested on average over {', '.join(above)}.")
        nuisance = np.c_[
            nuisance, independent_columns(np.hstack([model.columns[o] for o in above]), np.c_[nuisance, tested])
        ]
    if others or covariates:
        model.notes.append(f"Adjusted for {', '.join([*others, *covariates])}.")
    if len(table) - 1 - rank - independent_columns(nuisance).shape[1] < 2:
        raise InputError(f"{len(table)} samples are too few for the formula {model.formula!r}. Use fewer terms.")

    blocks = [
        block
        for o in others
        if o in model.factors and not model.parts(o) & model.parts(name) and (block := model.variable(o))
    ]
    codes = [pd.factorize(as_text(table[block]))[0] for block in blocks if not above]
    strata = max(codes, key=np.max, default=np.zeros(len(table), dtype=np.int64))
    arguments = {"group": name, "formula": model.formula, "survival": None, "covariates": covariates, "up": None}
    if levels:
        labels, own = pd.Index(levels).get_indexer(as_text(table[model.variable(name)])), None
    else:
        own = tested if tested.shape[1] == 1 else independent_columns(tested, nuisance)
        labels, levels = _shown_parts(model, adjusted(own, nuisance))
        heading = model.headings[0] if len(model.headings) == 1 else name
        arguments["up"] = f"rises with {heading}" if tested.shape[1] == 1 else None
    # No one cut of the samples follows all of an interaction's columns.
    cells = model.cells() if len(levels) > 2 and model.parts(name) <= model.factors else None
    columns = {"nuisance": nuisance, "tested": own, "cells": cells}
    return sorted_term({**arguments, "levels": levels}, table.index.to_numpy(), labels, strata, **columns)


def _shown_parts(model: Model, tested: Floats) -> tuple[Ints, list[str]]:
    """Cut the samples into one part more than there are tested columns."""
    if (count := tested.shape[1] + 1) > 2:
        return equal_parts(tested[:, 0], count), [f"part {number + 1}" for number in range(count)]
    if (cells := model.cells()) is not None:
        low = pd.Series(tested[:, 0]).groupby(cells).transform("mean").to_numpy() < 0
        if len(set(cells)) <= 4 and 3 <= low.sum() <= len(low) - 3:
            return low.astype(np.int64), [" + ".join(sorted(set(cells[low == side]))) for side in (False, True)]
    return equal_parts(tested[:, 0], 2), [f"high {model.name}", f"low {model.name}"]
