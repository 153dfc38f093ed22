"""No figure of a report has text that covers other text, or that leaves the figure."""

from itertools import combinations, islice
from unittest import mock

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import hdxr
from hdxr.report import page

pytestmark = [
    pytest.mark.filterwarnings("ignore::hdxr.HdxrWarning"),
    pytest.mark.filterwarnings("error:There is no room"),
]

LONG = [
    "GOBP_POSITIVE_REGULATION_OF_CYTOSOLIC_CALCIUM_ION_CONCENTRATION_INVOLVED_IN_PHOSPHOLIPASE_C_ACTIVATING_G_PROTEIN_"
    "COUPLED_SIGNALING_PATHWAY",
    "GOBP_ADAPTIVE_IMMUNE_RESPONSE_BASED_ON_SOMATIC_RECOMBINATION_OF_IMMUNE_RECEPTORS_BUILT_FROM_IMMUNOGLOBULIN_DOMAINS",
    "HALLMARK_INTERFERON_ALPHA_RESPONSE",
]


def study(**annotations):
    """Thirty overlapping sets with long names, which move in the samples of every treatment but the mock."""
    rng, moved = np.random.default_rng(0), np.asarray(annotations["treatment"]) != "Mock"
    x = rng.normal(8, 0.3, (len(moved), 1500)) + np.outer(moved, np.r_[np.repeat([1, -1], 150), np.zeros(1200)])
    genes = [f"GENE{number}" for number in range(1500)]
    starts = [50 * (number // 5) + 3 * (number % 5) for number in range(30)]
    sets = {f"{LONG[number % 3]}_{number}": genes[start : start + 30] for number, start in enumerate(starts)}
    samples = [f"sample_{number}_S{number}_L001" for number in range(len(moved))]
    return hdxr.from_arrays(x, samples=samples, features=genes, annotations=annotations, gene_sets=sets)


TWO, FOUR = ["interferon lambda", "Mock"], ["IFNL", "IL22", "IL22 and IFNL", "Mock"]
STUDIES = {
    "two groups in batches": (
        {"treatment": np.repeat(TWO, 6), "batch": ["first run", "second run"] * 6},
        {"group": "treatment", "levels": TWO, "covariates": "batch"},
    ),
    "pairs": (
        {"treatment": np.repeat(TWO, 4), "donor": list("abcd") * 2},
        {"group": "treatment", "levels": TWO, "pairs": "donor"},
    ),
    "a time course": (
        {"treatment": np.repeat(["Day4", "Mock", "Day12"], 4), "day": np.repeat(["Day4", "Day0", "Day12"], 4)},
        {"group": "day", "control": "Day0"},
    ),
    "twelve contrasts": (
        {"treatment": np.repeat(FOUR * 4, 3), "time": np.repeat(["30min", "2h", "12h", "1d"], 12)},
        {"group": "treatment", "control": "Mock", "by": "time"},
    ),
}


def faults(figure):
    """Pairs of texts that overlap, and texts that are cut off."""
    drawn, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            drawn[text] = Text.get_window_extent(text, renderer).padded(-1)

    with mock.patch.object(Text, "draw", record):
        FigureCanvasAgg(figure)
        figure.draw_without_rendering()
    assert drawn
    cut = [text.get_text() for text, box in drawn.items() if figure.bbox.count_contains(box.corners()) < 4]
    return cut + [(a.get_text(), b.get_text()) for a, b in combinations(drawn, 2) if drawn[a].overlaps(drawn[b])]


@pytest.mark.parametrize("name", STUDIES)
def test_text_neither_overlaps_nor_is_cut_off(name, tmp_path, monkeypatch):
    annotations, design = STUDIES[name]
    result = hdxr.test_sets(ds := study(**annotations), "enrichment", **design)
    monkeypatch.setattr("hdxr.report.parts._DRAWN_SETS", 1)
    monkeypatch.setattr("hdxr.report.pictures._saved", lambda figure, kind: b"")
    each = page.each_comparison
    monkeypatch.setattr(page, "each_comparison", lambda result: islice(each(result), 2))  # the others are like them
    monkeypatch.setattr(page, "write_pictures", write := mock.Mock())
    page.publish(result, None, tmp_path / "figures", ds)
    pictures = write.call_args.args[0]
    assert {picture.name: found for picture in pictures if (found := faults(picture.figure))} == {}


def test_several_sets_and_many_labels_fit_too():
    annotations, design = STUDIES["pairs"]
    result, genes = (test(study(**annotations), **design) for test in (hdxr.test_sets, hdxr.test_features))
    assert faults(hdxr.plot.ranks(study(**annotations), result.set.values[:3], result).figure) == []
    assert faults(hdxr.plot.volcano(genes, label=[f"GENE{number}" for number in range(30)]).figure) == []


def test_the_check_finds_both_faults(ax):
    ax.text(0.5, 0.5, "one")
    ax.text(0.5, 0.5, "other")
    ax.figure.text(0.99, 0.5, "beyond the edge")
    assert faults(ax.figure) == ["beyond the edge", ("one", "other")]
