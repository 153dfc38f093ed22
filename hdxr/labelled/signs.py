"""The ways in which tables and lists say that a member of a signature rises or falls."""

import math
import re
from contextlib import suppress
from unicodedata import normalize

_RISES = "+ ↑ up u upregulated positive pos increase increased increases activation activated activates activator "
_RISES += "activating stimulation induced induction high higher overexpressed"
_FALLS = "- ↓ down dn d downregulated negative neg decrease decreased decreases repression repressed represses "
_FALLS += "repressor repressing inhibition inhibited inhibits inhibitor suppressed suppression low lower underexpressed"
_SIGNS = dict.fromkeys(_RISES.split(), 1.0) | dict.fromkeys(_FALLS.split(), -1.0)
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))

_MARK = "[-+↑↓\u2010-\u2014\u2212]"
_WORD = "(?i:up|down|dn)"
# A whole number other than 1 would be an id, as in "TP53 (7157)".
_NUMBER = r"[-+\u2212]\d+\.?\d*|[-+\u2212]?(?:\d*\.\d+(?:[eE][-+]?\d+)?|1)"
_MARKED = [
    re.compile(form)
    for form in (
        rf"(?P<gene>.+?) *[(\[](?P<sign>{_MARK}|{_WORD}|{_NUMBER})[)\]]",
        rf"(?P<gene>.+?) *[,;:=|] *(?P<sign>{_MARK}|{_WORD}|{_NUMBER})",
        r"(?P<gene>.+);(?P<sign>[ud])",  # PTMsigDB
        rf"(?P<gene>.+?)[ _.-](?P<sign>{_WORD})",
        rf"(?P<gene>\S+) +(?P<sign>{_NUMBER})",
        rf"(?P<gene>.*\w) ?(?P<sign>{_MARK})",  # UCell
        rf"'?(?P<sign>{_MARK}) ?(?P<gene>\w.*)",
    )
]


def sign_of(word: str) -> float | None:
    """1 or -1 for a word such as "Up-regulated", "repression" or "+"."""
    word = normalize("NFKC", word).translate(_DASHES).strip("'() ").lower()
    return _SIGNS.get(word) or _SIGNS.get(re.sub(r"[\W_]+", "", word))


def weight_of(cell: str) -> float | None:
    """A finite number, or the sign that a word stands for."""
    with suppress(ValueError):
        number = float(normalize("NFKC", cell).translate(_DASHES).replace(",", ".").lstrip("'"))
        return number if math.isfinite(number) else None
    return sign_of(cell)


def sign_in_title(title: str) -> float | None:
    """The sign of a list called "up", "genes_down" or "Negative markers"."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", title)
    signs = {sign_of(word) for word in words if len(word) > 1} - {None}
    return signs.pop() if len(signs) == 1 else sign_of(title)


def without_mark(member: str) -> tuple[str, float | None]:
    """Part a member from the sign or weight that is written on it.

    >>> [without_mark(member) for member in ("CD8A-", "+TP53", "MYC (down)", "JUN,0.5", "NKX2-1")]
    [('CD8A', -1.0), ('TP53', 1.0), ('MYC', -1.0), ('JUN', 0.5), ('NKX2-1', None)]
    """
    for form in () if member.isalnum() else _MARKED:
        if found := form.fullmatch(member):
            return found["gene"], weight_of(found["sign"])
    return member, None
