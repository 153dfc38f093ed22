"""A formula's columns, and what they are made of."""

import math
import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hdxr.design.formula_text import FormulaText
from hdxr.design.spec import DesignSpec, as_list
from hdxr.errors import InputError, examples
from hdxr.kernels.arrays import Floats
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.covariates import is_categorical, names_units, refuse_stray_words
from hdxr.labelled.labels import as_text, label_text, natural_key

#: A model may have this many columns for each sample before it is refused unbuilt. Many of them can be empty.
_MOST_COLUMNS = 20


class FormulaColumns:
    """A formula's columns for the samples that have all its variables. Terms and factors go by their plain names."""

    def __init__(self, spec: DesignSpec, samples: SampleAnnotations) -> None:
        """A term that is the subject is left out."""
        from formulaic import Formula, SimpleFormula  # slow to import, and most runs have no formula
        from formulaic.errors import FormulaicError

        self.text = text = FormulaText(samples, spec.formula)  # type: ignore[arg-type]
        self.formula, subject = text.formula, spec.subject or text.subject
        self.notes: list[str] = []
        try:
            text.check_size(len(samples))
            if not isinstance(parsed := Formula(text.fixed), SimpleFormula):
                raise InputError(f"The formula {self.formula!r} must have only a right side, such as '~ batch + age'.")
            self.terms = {
                text.plain(parsed_term): parsed_term
                for parsed_term in parsed
                if parsed_term.degree and subject not in text.variables(parsed_term)
            }
            self.name = self._chosen(spec.term)
            self.table = self._table(samples, as_list(spec.levels), as_list(spec.control))
            self.block_term = self._block_term()
            built = {name: term for name, term in self.terms.items() if not self._is_absorbed(name)}
            factors = {text.plain(factor): factor for term in built.values() for factor in term.factors}
            self._of_factors = {
                name: self._matrix([type(parsed[0])([factor])]).iloc[:, 1:] for name, factor in factors.items()
            }
            if sum(self._width(name) for name in built) > _MOST_COLUMNS * len(self.table):
                raise text.too_large(len(self.table))
            matrix = self._matrix(built.values())
        except (FormulaicError, SyntaxError, NameError, TypeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            reason = text.plain(str(error).splitlines()[0]).rstrip(".")
            raise InputError(f"Cannot use the formula {self.formula!r}: {reason}. Correct it.") from error
        layout, values = matrix.model_spec, matrix.to_numpy(dtype=float)
        if not np.isfinite(values).all():
            wrong = map(text.plain, matrix.columns[~np.isfinite(values).all(axis=0)])
            raise InputError(f"{examples(wrong)} is not finite. Correct it.")
        self.columns = {name: values[:, layout.term_indices[term_factors]] for name, term_factors in built.items()}
        self.headings = [text.plain(layout.column_names[i]) for i in layout.term_indices[self.terms[self.name]]]
        self.factors = {text.plain(factor) for factor in layout.factor_contrasts}  #: the categorical ones

    def parts(self, name: str) -> list[str]:
        """The factors of a term."""
        return [self.text.plain(factor) for factor in self.terms[name].factors]

    def holds(self, outer: str, inner: Iterable[str]) -> bool:
        """Whether a term has all these factors."""
        return set(self.parts(outer)) >= set(inner)

    def variables(self, name: str) -> set[str]:
        """The annotations that a term is made of."""
        return set(self.text.variables(self.terms[name]))

    def variable(self, name: str) -> str | None:
        """The annotation that a term or factor is, bare or as C(name)."""
        inner = name[2:-1] if name.startswith("C(") and name.endswith(")") else name
        return next((term for term in (name, inner) if term in self.table), None)

    def factor_columns(self, factor: str) -> Floats:
        """A factor's own columns, without that of its reference level."""
        return self._of_factors[factor].to_numpy(dtype=float)

    def levels(self, variable: str) -> list[str]:
        """An annotation's values, the reference level first."""
        column = self.table[variable]
        is_coded = isinstance(column.dtype, pd.CategoricalDtype)
        return list(column.cat.categories) if is_coded else sorted(set(as_text(column)), key=natural_key)

    def above(self) -> list[str]:
        """The terms that hold the tested one, as an interaction does a main effect."""
        return [other for other in self.terms if other != self.name and self.holds(other, self.parts(self.name))]

    def _block_term(self) -> str | None:
        """The factor within whose levels the labels are permuted: the one with the most levels."""
        counts = {
            name: len(self.levels(variable))
            for name in self.terms
            if (variable := self.variable(name))
            and (name != variable or isinstance(self.table[variable].dtype, pd.CategoricalDtype))
            and name not in self.parts(self.name)
        }
        return None if self.above() else max(counts, key=counts.__getitem__, default=None)

    def _is_absorbed(self, name: str) -> bool:
        """Blocks need no columns, unless the coding of another term rests on them."""
        return name == self.block_term and sum(bool(self.variables(name) & self.variables(t)) for t in self.terms) == 1

    def _width(self, name: str) -> int:
        return math.prod(self._of_factors[part].shape[1] for part in self.parts(name))

    def _matrix(self, terms: Iterable[Any]) -> Any:
        from formulaic import Formula, SimpleFormula

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # what is not finite is refused afterwards
            return SimpleFormula([*Formula("1"), *terms]).get_model_matrix(
                self.table.rename(columns=self.text.alias), context={}, na_action="ignore"
            )

    def _chosen(self, term: str | None) -> str:
        def spelled(text: str) -> list[str]:
            parts = re.sub(r"""[ `]|\bQ\(['"](.*?)['"]\)""", r"\1", text).split(":")
            return sorted(re.sub(r"^C\(([^,]*)\)$", r"\1", part) for part in parts)

        listed = f"Its terms are: {', '.join(self.terms) or 'none'}."
        if term is None and len(self.terms) != 1:
            raise InputError(f"Say which term of the formula to test, with term= (--term). {listed}")
        if not (found := [name for name in self.terms if term is None or spelled(term) == spelled(name)]):
            raise InputError(f"The formula has no term {term!r}. {listed}")
        return term if term in found else found[0]

    def _table(self, samples: SampleAnnotations, levels: list[Any], control: list[Any]) -> pd.DataFrame:
        names = sorted({variable for name in self.terms for variable in self.variables(name)})
        table = pd.DataFrame({name: samples[name] for name in names})
        self.table, known = table, np.ones(len(table), dtype=bool)
        for name in names:
            known &= as_text(table[name]) != ""
        if not known.all():
            self.notes.append(samples.left_out(~known, "without one of the formula's variables"))
        if levels and (tested := self.variable(self.name)):
            known &= np.isin(as_text(table[tested]), list(map(label_text, levels)))
        elif levels:
            raise InputError(
                f"levels chooses among a factor's values, and {self.name} is none. Select the samples first; to set "
                "the reference levels of an interaction, use control= (--control)."
            )
        self.table = table = table[known].copy()
        self.samples = samples.take(known)
        distinct = {name: self.levels(name) for name in names}
        for name in names:
            if len(distinct[name]) < 2:
                has = f"only the value {examples(distinct[name])}" if distinct[name] else "no value"
                raise InputError(
                    f"{name!r} has {has} in these samples.{samples.missing_hint(name) or ' Leave it out.'}"
                )
        coded = [name for name in names if self._is_coded(name, table[name].to_numpy())]
        self.references = _references({name: distinct[name] for name in coded}, control, samples)
        for name in coded:
            order = sorted(distinct[name], key=lambda level: level != self.references.get(name))
            table[name] = pd.Categorical(as_text(table[name]), order)
        return table

    def _is_coded(self, name: str, values: Any) -> bool:
        """Whether an annotation is taken as categories. Say so where its numbers could be taken either way."""
        uses = {part for term in self.terms for part in self.parts(term) if name in self.variables(term)}
        uses = {part for part in uses if name in part}
        if uses == {f"C({name})"}:
            return True
        if values.dtype.kind not in "fiu":
            refuse_stray_words(self.samples, name)
            return True
        if uses != {name} or len(set(values)) <= 2:
            return False
        if names_units(name, values) and name not in self.variables(self.name):
            self.notes.append(f"{name} is taken as categories. For a slope, write I({name}).")
            return True
        if name in self.terms and is_categorical(values, least=2):
            self.notes.append(f"{name} is taken as a number. If its values name categories, write C({name}).")
        return False


def _references(levels: dict[str, list[str]], control: list[Any], samples: SampleAnnotations) -> dict[str, str]:
    """Each factor's reference level, from values such as "mock" or "treatment=mock"."""
    references: dict[str, str] = {}
    for wanted in map(label_text, control):
        found = {
            name: level
            for name, factor_levels in levels.items()
            for level in factor_levels
            if wanted in (level, f"{name}={level}")
        }
        if not found:
            known = (
                "; ".join(f"{name} has {examples(factor_levels, 8)}" for name, factor_levels in levels.items())
                or "it has no factor"
            )
            hint = next(filter(None, (samples.missing_hint(name) for name in levels)), "")
            raise InputError(f"No factor of the formula has the level {wanted!r} for control: {known}.{hint}")
        if twice := [name for name in found if references.get(name, found[name]) != found[name]]:
            raise InputError(f"control names two levels of {twice[0]}. Give one, or say whose it is: '{twice[0]}=...'.")
        references |= found
    return references
