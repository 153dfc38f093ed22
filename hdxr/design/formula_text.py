"""A formula as people write it, made fit for formulaic: any column name, random effects, and a limit on its size."""

import math
import re
from typing import Any

from hdxr.errors import InputError
from hdxr.labelled.annotations import SampleAnnotations

_QUOTED = r"""`(?P<ticked>[^`]+)`|\bQ\(\s*(?P<mark>['"])(?P<quoted>.+?)(?P=mark)\s*\)|'[^']*'|"[^"]*\""""
_NAME = re.compile(_QUOTED + r"|(?<![\w.])(?P<bare>[^\W\d][\w.]*)(?P<role>\s*(?:\(|=(?!=)))?")
_ALIAS = re.compile(r"\b_(\d+)_\b")

#: (1 | patient), (1 + time || patient), or (1 | patient/biopsy), in which the patient is the subject.
_RANDOM = re.compile(r"\+?\s*\([^()|]*\|\|?\s*(_\d+_)(?:\s*/\s*_\d+_)*\s*\)")
_BASIS = re.compile(r"\b(?:poly|bs|cr|cs|cc)\([^,()]*,\s*(?:(?:degree|df)\s*=\s*)?(\d+)")

_MOST_CHARACTERS = 20_000

#: formulaic expands a power by listing every product, repeats and all.
_MOST_PRODUCTS = 100_000

_CONSTANTS = {"True", "False", "None", "in", "if", "else", "and", "or", "not", "is"}


class FormulaText:
    """The formula with a plain alias for each annotation, which no function's name and no dot can be mistaken for."""

    def __init__(self, samples: SampleAnnotations, formula: str) -> None:
        if not isinstance(formula, str):
            raise InputError(f"formula must be text such as '~ batch + age', not {type(formula).__name__}.")
        if len(formula) > _MOST_CHARACTERS:
            raise InputError(f"The formula has {len(formula):,} characters, which is too many. Use fewer terms.")
        self.samples, self.formula = samples, formula
        self.names: list[str] = []  #: the annotations, in the order of their aliases
        aliased = _NAME.sub(self._aliased, formula)
        subjects = list(dict.fromkeys(map(self.plain, _RANDOM.findall(aliased))))
        self.fixed = _RANDOM.sub("", aliased)
        if len(subjects) > 1 or (
            re.search(r"(?<![\w)])\([^()]*\|[^()]*\)", self.fixed) and not re.search(r"[{]|I\(", self.fixed)
        ):
            raise InputError(
                f"The formula {formula!r} may have one random effect, as in (1|patient). Keep that of the independent "
                "subjects, or name them with subject= (--subject), and give batches as plain terms."
            )
        self.subject = subjects[0] if subjects else None

    def alias(self, name: str) -> str:
        if name not in self.names:
            self.names.append(name)
        return f"_{self.names.index(name)}_"

    def plain(self, aliased: object) -> str:
        """Put the annotations' names back."""
        return _ALIAS.sub(lambda found: self.names[int(found[1])], str(aliased))

    def variables(self, aliased: object) -> list[str]:
        return list(dict.fromkeys(self.names[int(number)] for number in _ALIAS.findall(str(aliased))))

    def too_large(self, n_samples: int) -> InputError:
        return InputError(f"{n_samples} samples are too few for the formula {self.formula[:200]!r}. Use fewer terms.")

    def check_size(self, n_samples: int) -> None:
        """Refuse a formula that has more terms than samples, before formulaic spends hours on expanding it."""
        from formulaic.parser import DefaultFormulaParser

        try:
            self._terms(DefaultFormulaParser().get_ast(self.fixed), n_samples)
        except RecursionError:
            raise self.too_large(n_samples) from None
        if any(int(width) >= n_samples for width in _BASIS.findall(self.fixed)):
            raise self.too_large(n_samples)

    def _terms(self, node: Any, n_samples: int) -> set[frozenset[str]]:
        """The terms of a node, with those that a minus would remove."""
        if not hasattr(node, "operator"):
            return {frozenset() if str(node).isdecimal() else frozenset({str(node)})}
        sides, symbol = [self._terms(side, n_samples) for side in node.args], node.operator.symbol
        terms: set[frozenset[str]] = set().union(*sides)
        if symbol in ("**", "^") and str(node.args[1]).isdecimal():
            power, terms = int(str(node.args[1])), sides[0]
            count = sum(math.comb(len(terms), k) for k in range(1, 1 + min(power, len(terms))))
            is_slow = power * math.log(max(2, len(terms))) > math.log(_MOST_PRODUCTS)
            if count > (1 if is_slow else 4) * n_samples:
                raise self.too_large(n_samples)
            if is_slow:
                raise InputError(f"The power {power} in the formula is too high. Lower it, or join the terms with *.")
            for _ in range(power - 1):
                terms = {one | other for one in terms for other in sides[0]}
        elif symbol in ("*", ":"):
            terms = {one | other for one in sides[0] for other in sides[1]} | (terms if symbol == "*" else set())
        if len(terms) > 4 * n_samples:
            raise self.too_large(n_samples)
        return terms

    def _aliased(self, found: re.Match[str]) -> str:
        from formulaic.transforms import TRANSFORMS

        if name := found["ticked"] or found["quoted"]:
            self.samples[name]  # refuses an unknown one
            return self.alias(name)
        if not (name := found["bare"]):
            return found[0]
        if not found["role"] and name in self.samples:
            return self.alias(name)
        owner, dot, rest = name.partition(".")
        if dot and owner not in ("np", "contr") and owner in self.samples and found["role"]:
            return self.alias(owner) + dot + rest + found["role"]  # a method, as in age.clip(0, 80)
        if not (found["role"] or owner in TRANSFORMS or name in _CONSTANTS):
            self.samples[name]
        return found[0]
