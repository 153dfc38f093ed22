"""Recognize files that are given as the matrix and are something else, and say what to give."""

import re

from hdxr.errors import examples
from hdxr.io.options import flag
from hdxr.io.roles import Roles
from hdxr.io.sets.ontology import is_gaf, is_obo
from hdxr.io.text.numbers import looks_numeric, looks_textual
from hdxr.io.text.source import Source

_COMPANIONS = {".gmt": "gene_sets", ".gmx": "gene_sets", ".cls": "samples", ".obo": "ontology"}

_OF_A_TEST = re.compile(r"(avg)?log2?(fc|foldchange)|foldchange|(adj)?p(val|value|adj)(adj)?|fdr|q(val|value)")
_BESIDE_IT = re.compile(r"basemean|lfcse|stat|aveexpr|logcpm|lr|[tbf]|pct[12]|ci[lr]|rank|score|entrez\w*|geneid|")


def refuse_companion(source: Source) -> None:
    option = "gene_sets" if is_gaf(source) else "ontology" if is_obo(source) else _COMPANIONS.get(source.suffix)
    if option:
        raise source.notes.error(f"this is not a matrix. Give the matrix first, and this file as {flag(option)}.")


def refuse_results(roles: Roles, suffix: str) -> None:
    """A table of results that also holds the samples' values is a matrix like any other."""
    numeric = [i for i in range(1, len(roles.header)) if any(map(looks_numeric, roles.cells(i)))]
    tested = [i for i in numeric if _OF_A_TEST.fullmatch(roles.names[i])]
    if tested and all(i in tested or _BESIDE_IT.fullmatch(roles.names[i]) for i in numeric):
        what = f"a table of results, with the columns {examples(roles.header[i] for i in tested)}"
    elif suffix == ".rnk":
        what = "a ranking of genes"
    elif (
        len(roles.header) == 1 and roles.rows and all(looks_textual(c) and len(c.split()) == 1 for c in roles.cells(0))
    ):
        what = "a list of genes, or another single column of text"
    else:
        return
    raise roles.notes.error(
        f"this is {what}. hdxr needs each sample's values, since a set's p-value depends on how its genes vary "
        "together, which a list does not show. Give the matrix of counts or expression values that it was made from, "
        f"with a sample table as {flag('samples')}."
    )
