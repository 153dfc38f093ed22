"""Sets' names as a reader would write them. Tables keep the ids."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import pandas as pd

from hdxr.errors import InputError, examples
from hdxr.labelled.variables import DESCRIPTION

_COLLECTIONS = {"HALLMARK": "Hallmark", "REACTOME": "Reactome", "WP": "WikiPathways", "KEGG": "KEGG", "PID": "PID"}
_COLLECTIONS |= {"BIOCARTA": "BioCarta", "GO": "GO", "GOBP": "GO BP", "GOCC": "GO CC", "GOMF": "GO MF", "HP": "HPO"}

#: In a name in capitals, a word of up to four letters is an abbreviation or a gene, unless it is one of these.
_SHORT_WORDS = """
acid acyl age an and anti arm aryl as at atom axis axon band base beat beta bile bind body bond bone box bud bulb but
by cap cell cis clot coat cold cone copy cord core cup day de di diet diol disc dn dose down drug dual duct due ear
edge egg end exit exon eye fat fate fear foam fold food for fork four free from gap gas gene germ glia gram gut hair
head heat heme high host in into ion ions iron is key late left lens life like limb line link lobe long loop loss low
lung male mass mast mid node non not novo of on one only onto or otic oxo pain part plus pole poly poor pore post pre
pro raft rate ray red rich ring risk rod role salt self set sex side site size skin stem step tail term the thin tip
to toll tri tube two type up upon urea very via vs wake way wild with zinc zona zone
"""

#: The longer abbreviations, and words of mixed case.
_SPELLINGS = """
ATPase cAMP cGMP CoA dsRNA ESCRT GPCRs GTPase GTPases IgA IgE IgG miRNA miRNAs mRNA mRNAs mTOR mTORC1 NADPH ncRNA p38
p53 PDGFR PDGFRA piRNA PPARA PPARG RNase RNAs rRNA siRNA SNARE snoRNA snoRNP snRNA snRNP SREBF SREBP STING TGFBR tRNA
VEGFA VEGFR Golgi Notch Wnt Krebs CoV
"""
_WORDS = {word.upper(): word for word in (_SHORT_WORDS + _SPELLINGS).split()}
_NO_NAME = re.compile(r"(?i)\w+://.*|na|GO:\d+|R-[A-Z]+-\d+|WP\d+|")


def readable_names(ids: Iterable[object], descriptions: Iterable[str] | None = None) -> list[str]:
    """Name each set by its description if that tells it apart, and otherwise by its id in words.

    >>> readable_names(["HALLMARK_TNFA_SIGNALING_VIA_NFKB", "GO:0006397", "mine"], ["", "mRNA processing", "na"])
    ['TNFA signaling via NFKB', 'mRNA processing', 'mine']
    >>> readable_names(["HALLMARK_APOPTOSIS", "REACTOME_APOPTOSIS"])
    ['Apoptosis (Hallmark)', 'Apoptosis (Reactome)']
    """
    listed = list(map(str, ids))
    described = [""] * len(listed) if descriptions is None else list(descriptions)
    repeats = Counter(described)
    names = [
        _in_words(name) if repeats[text] > 1 or _NO_NAME.fullmatch(text) else _capitalized(text)
        for name, text in zip(listed, described, strict=True)
    ]
    repeats = Counter(names)
    return [
        f"{name} ({_COLLECTIONS.get(set_id.partition('_')[0], set_id)})"
        if repeats[name] > 1 and name != set_id
        else name
        for name, set_id in zip(names, listed, strict=True)
    ]


def names_in(table: pd.DataFrame) -> list[str]:
    """The readable names of a table that is indexed by set."""
    return readable_names(table.index, table[DESCRIPTION].fillna("").astype(str) if DESCRIPTION in table else None)


def set_ids(names: Any, ids: Iterable[Any], descriptions: Iterable[str] | None = None, what: str = "set") -> list[Any]:
    """Find one set or several, each by its id or by its readable name."""
    wanted, known = [names] if isinstance(names, str) else list(names), {set_id: set_id for set_id in ids}
    if any(name not in known for name in wanted):
        described = None if descriptions is None else [text if isinstance(text, str) else "" for text in descriptions]
        readable = readable_names(known, described if described and len(described) == len(known) else None)
        known = dict(zip(map(str.casefold, readable), known, strict=True)) | known
    if lacking := [name for name in wanted if name not in known and str(name).casefold() not in known]:
        close = difflib.get_close_matches(str(lacking[0]).casefold(), list(map(str, known)), 3)
        hint = examples(dict.fromkeys(known.get(name, name) for name in close or list(known.values())[:3]))
        raise InputError(f"There is no {what} {examples(lacking)}. Name sets as in {hint}.")
    return [known.get(name, known.get(str(name).casefold())) for name in wanted]


def _in_words(name: str) -> str:
    if not re.fullmatch(r"[A-Z0-9]+(_[A-Z0-9]+)+", name):
        return name
    words = name.split("_")
    words = words[1:] if words[0] in _COLLECTIONS else words
    spelled = (_WORDS.get(word) or (word.lower() if word.isalpha() and len(word) > 4 else word) for word in words)
    return _capitalized(" ".join(spelled))


def _capitalized(text: str) -> str:
    first = re.split(r"[ -]", text)[0]
    return text[0].upper() + text[1:] if first.isalpha() and first.islower() else text
