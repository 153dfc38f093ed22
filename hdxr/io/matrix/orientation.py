"""Decide whether a table's rows are features or samples."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from hdxr.errors import InputError, examples
from hdxr.io import vocabulary as words
from hdxr.io.labels.samples import SampleTable
from hdxr.io.notes import Notes
from hdxr.io.options import FEATURES_IN_ROWS, SAMPLES_IN_ROWS, flag

FEATURE_LIKE = re.compile(
    r"ENS[A-Z]*[GTP]\d{6,}.*|.+_at|ILMN_\d+|A_\d+_P\d+|cg\d{8}|rs\d+|[NX][MRP]_\d+.*|\w{3}-(mir|let)-.+"
    r"|(gene|probe|feature|protein|g)[ _.-]?\d+",
    re.IGNORECASE,
)
_SAMPLE_LIKE = re.compile(
    r"GSM\d+.*|[SED]R[RXS]\d+.*|(TCGA|GTEX)[.-].+|.+\.(bam|sam|cel)(\.gz)?|[ACGT]{12,}.*"
    r"|(sample|patient|subject|cell|s|control|ctrl|treated|case|tumou?r|normal|wt|ko)[ _.-]?(rep)?\d+",
    re.IGNORECASE,
)
_ENOUGH_IDS = 5000


@dataclass(frozen=True)
class Companions:
    """What the other files of a study say about its matrix."""

    samples: SampleTable | None = None
    feature_ids: Collection[str] = ()


def find_orientation(header: Sequence[str], labels: dict[int, list[str]], companions: Companions, notes: Notes) -> str:
    """Weigh the evidence, strongest first. `labels` holds the top cells of the first column and the text columns."""
    across = [name for i, name in enumerate(header[:_ENOUGH_IDS]) if i not in labels] or list(header[:1])
    clues = (
        (lambda: _by_samples(across, labels, companions.samples), "the sample table"),
        (lambda: _by_column_names(header, labels), "the column names"),
        (lambda: _by_features(across, labels, companions.feature_ids), "the genes listed in the other files"),
        (lambda: _by_spelling(across, labels[0]), "the form of the ids"),
    )
    for clue, evidence in clues:
        if orientation := clue():
            notes.add(f"{orientation.replace('-', ' ')}, judging by {evidence}.")
            return orientation
    if companions.samples and companions.samples.by_order is None:
        shares = [companions.samples.share_of(ids) for ids in (across, *labels.values())]
        if not any(shares):
            error = companions.samples.mismatch(
                across, f"columns {examples(across, 3)} and rows {examples(labels[0], 3)}"
            )
            raise InputError(
                f"{error} If the samples are rows further down, set {flag('orientation', SAMPLES_IN_ROWS)}."
            )
    elif len(labels[0]) >= max(500, 10 * len(header)):
        notes.add(
            f"features in rows, judging only by the table's shape. If not, set {flag('orientation', SAMPLES_IN_ROWS)}.",
            warning=True,
        )
        return FEATURES_IN_ROWS
    raise notes.error(
        f"cannot tell whether the samples are the columns ({examples(across, 3)}) or the rows "
        f"({examples(labels[0], 3)}). Set {flag('orientation', FEATURES_IN_ROWS)} if they are the columns, or "
        f"{flag('orientation', SAMPLES_IN_ROWS)}."
    )


def _clearly(for_features_in_rows: float, for_samples_in_rows: float) -> str | None:
    if for_features_in_rows > 2 * for_samples_in_rows:
        return FEATURES_IN_ROWS
    return SAMPLES_IN_ROWS if for_samples_in_rows > 2 * for_features_in_rows else None


def _by_samples(across: list[str], labels: dict[int, list[str]], samples: SampleTable | None) -> str | None:
    if samples is None:
        return None
    if samples.by_order is not None:
        return _clearly(len(across) == len(samples.by_order), len(labels[0]) == len(samples.by_order))
    return _clearly(samples.share_of(across), max(map(samples.share_of, labels.values())))


def _by_column_names(header: Sequence[str], labels: dict[int, list[str]]) -> str | None:
    names = [words.word(name) for name in (*header[:20], *header[20:][-20:])]
    text = {words.word(header[i]) for i in labels}
    of_features = bool(text & words.FEATURE_ID or words.CHROMOSOME.intersection(names))
    of_features |= {"name", "description"} <= set(names)
    # "sample" alone proves nothing: UCSC Xena writes it above the genes, to describe the header.
    of_samples = bool(text & (words.GROUP | words.SUBJECT_ID | words.SAMPLE_ID - {"sample"}))
    of_samples |= bool({"group", "class", "label"}.intersection(names))  # a numeric "treatment" may be a sample
    of_samples |= "sample" in text and len(labels) > 1
    return _clearly(of_features, of_samples)


def _by_features(across: list[str], labels: dict[int, list[str]], known: Collection[str]) -> str | None:
    def count(ids: list[str]) -> int:
        return sum(name in known for name in ids if not name.isdecimal())  # samples are numbered too

    return _clearly(max(map(count, labels.values())), count(across))


def _by_spelling(across: list[str], down: list[str]) -> str | None:
    def mostly(pattern: re.Pattern[str], ids: list[str]) -> bool:
        return 2 * sum(pattern.fullmatch(name[:100]) is not None for name in ids) > len(ids)

    return _clearly(
        mostly(FEATURE_LIKE, down) + mostly(_SAMPLE_LIKE, across),
        mostly(_SAMPLE_LIKE, down) + mostly(FEATURE_LIKE, across),
    )
