"""CLS files: the class of each sample, in the order of the matrix."""

import re

from hdxr.errors import examples
from hdxr.io.text.numbers import NumberStyle
from hdxr.io.text.source import Source

_COUNTS = re.compile(r"\s*(\d{1,9})\s+(\d{1,9})\s+1\s*")


def is_cls(source: Source) -> bool:
    """Tell a CLS file by its first two lines, or by its suffix."""
    texts = [text for _, text in source.lines.peek(2)]
    return (
        source.suffix == ".cls"
        or is_numeric_cls(source)
        or (len(texts) == 2 and bool(_COUNTS.fullmatch(texts[0])) and texts[1][0] == "#")
    )


def is_numeric_cls(source: Source) -> bool:
    return source.lines.peek(1)[0][1].strip().lower() == "#numeric"


def read_profiles(source: Source) -> dict[str, list[float]]:
    """Read a continuous CLS file: a name after each #, and then a number for each sample."""
    profiles: dict[str, list[float]] = {}
    source.lines.skip(1)
    for number, text in source.lines:
        try:
            if text.lstrip().startswith("#"):
                profiles[text.strip().lstrip("#").strip() or "profile"] = []
            else:
                profiles[[*profiles][-1]] += map(NumberStyle().parse, _words(text))
        except (IndexError, ValueError):
            raise source.notes.error("expected '#name' and then numbers. Correct the line.", number) from None
    if len({len(values) for values in profiles.values()} - {0}) != 1 or not all(profiles.values()):
        raise source.notes.error("each profile must have one number for each sample. Correct the file.")
    return profiles


def read_cls(source: Source) -> list[str]:
    """Return each sample's class name."""
    notes = source.notes
    (number, first), *rest = source.lines
    counts = _COUNTS.fullmatch(first)
    if not counts or not rest:
        raise notes.error("a CLS file has counts such as '50 2 1', then '# A B', then the labels. Correct it.", number)
    names = _words(rest.pop(0)[1].strip().lstrip("#")) if rest[0][1].strip().startswith("#") else None
    labels = [label for _, text in rest for label in _words(text)]
    classes = list(dict.fromkeys(labels))
    names = classes if names is None else names
    if (len(labels), len(names)) != (int(counts[1]), int(counts[2])) or len(classes) > len(names):
        raise notes.error(
            f"it announces {counts[1]} samples in {counts[2]} classes, but has {len(labels)} labels of "
            f"{len(classes)} kinds and {len(names)} class names. Correct the counts or the labels.",
            number,
        )
    meaning = _meaning(classes, names, source)
    return [meaning[label] for label in labels]


def _words(text: str) -> list[str]:
    return [word.strip('"') for word in text.split()]


def _meaning(classes: list[str], names: list[str], source: Source) -> dict[str, str]:
    """Labels are the names themselves, or numbers from 0, or else stand for the names in order of appearance."""
    if set(classes) <= set(names):
        return {label: label for label in classes}
    by_case = {name.casefold(): name for name in names}
    if len(by_case) == len(names) and all(label.casefold() in by_case for label in classes):
        return {label: by_case[label.casefold()] for label in classes}
    by_number = {str(i): name for i, name in enumerate(names)}
    by_appearance = dict(zip(classes, names, strict=False))
    numbered = set(classes) <= set(by_number)
    meaning = {label: by_number[label] for label in classes} if numbered else by_appearance
    shown = examples((f"{label} = {name}" for label, name in meaning.items()), 10)
    if numbered and meaning != by_appearance:
        source.notes.add(
            f"read the labels as {shown}. Programs that name classes in order of appearance would read them "
            "otherwise; write the names as labels to be sure.",
            warning=True,
        )
    else:
        source.notes.add(f"read the labels as {shown}.", warning=not numbered and classes != sorted(classes))
    return meaning
