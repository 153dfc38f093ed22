"""Tables of genes, as each tool saves them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hdxr
from hdxr.io.options import ReadOptions
from hdxr.io.ranked import read_ranked

GENES = [f"G{j}" for j in range(400)]
Z = np.random.default_rng(0).normal(size=400) * 1.5
P = 2 * stats.norm.sf(abs(Z))
FOLD = Z * np.random.default_rng(1).uniform(0.1, 0.5, 400)
T = np.sign(Z) * stats.t.isf(P / 2, 6)

#: Each tool's columns, what the genes are ranked by, and whether that gives z scores of a known noise.
TOOLS = {
    "DESeq2": (
        {"baseMean": 50.0, "log2FoldChange": FOLD, "lfcSE": 1, "stat": Z, "pvalue": P, "padj": P},
        "'stat'",
        True,
    ),
    "DESeq2, LRT": ({"baseMean": 50, "log2FoldChange": FOLD, "stat": Z**2, "pvalue": P}, "'pvalue', with", True),
    "DESeq2, shrunk": ({"baseMean": 50, "log2FoldChange": FOLD, "lfcSE": 1, "pvalue": P}, "'pvalue', with", True),
    "edgeR": ({"logFC": FOLD, "logCPM": 3, "F": T**2, "PValue": P, "FDR": P}, "'PValue', with", True),
    "limma": ({"logFC": FOLD, "AveExpr": 3, "t": T, "P.Value": P, "adj.P.Val": P, "B": T**2 - 4}, "'t'", True),
    "Seurat": ({"p_val": P, "avg_log2FC": FOLD, "pct.1": 0.5, "pct.2": 0.4, "p_val_adj": 1}, "'p_val', with", False),
    "scanpy": ({"scores": Z, "logfoldchanges": FOLD, "pvals": P, "pvals_adj": P}, "'scores'", False),
    "fold changes": ({"logFC": Z, "FDR": P}, "'logFC'", False),
    "a score": ({"metric": Z}, "'metric'", False),
}


def read(table, column=None, id_column=None):
    return read_ranked(table, column, id_column, ReadOptions())


def of(tool):
    return pd.DataFrame(TOOLS[tool][0], GENES)


def saved(table, path, style):
    if style == "write.table":
        table.to_csv(path, sep="\t", index_label=False)
    elif style == "write.csv2":
        table.to_csv(path, sep=";", decimal=",")
    elif style == "row numbers":
        table.rename_axis("names").reset_index().to_csv(path)
    else:
        table.assign(gene=table.index).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("style", ["write.table", "write.csv2", "row numbers", "ids last"])
@pytest.mark.parametrize("tool", TOOLS)
def test_a_tools_table_gives_its_z_scores(tool, style, tmp_path):
    found = read(saved(of(tool), tmp_path / "genes.txt", style))
    assert found.listed.feature.values.tolist() == GENES
    np.testing.assert_allclose(found.scores, Z, rtol=1e-6)
    if (tool, style) != ("a score", "write.table"):  # a header of one word passes for a title
        assert found.ranked_by.startswith(f"column {TOOLS[tool][1]}")
    assert found.is_normal == TOOLS[tool][2]


@pytest.mark.parametrize("top", ["", "# ranked by signal\n", "#gene\tscore\n", "gene\tmetric\n", "G400\tNA\n"])
def test_a_rnk_file_needs_no_header(top, tmp_path):
    (path := tmp_path / "list.rnk").write_text(
        top + "".join(f"{gene}\t{z}\n" for gene, z in zip(GENES, Z, strict=True))
    )
    found = read(path)
    assert found.listed.feature.values[found.rows].tolist() == GENES
    np.testing.assert_array_equal(found.scores, Z)


def test_entrez_ids_are_ids_and_row_numbers_are_not():
    ids = 7157 + 13 * np.arange(400)
    assert read(pd.Series(Z, ids)).listed.feature.values[1] == "7170"
    assert read(pd.DataFrame({"ENTREZID": ids, "t": Z})).listed.feature.values[1] == "7170"
    with pytest.raises(hdxr.InputError, match="no column names the genes"):
        read(of("limma").reset_index(drop=True))


def test_a_column_can_be_chosen():
    np.testing.assert_array_equal(read(of("DESeq2"), "log2FoldChange").scores, FOLD)
    np.testing.assert_allclose(read(of("limma"), "P.Value").scores, Z)
    assert read(of("limma").assign(other=GENES[::-1]), id_column="other").listed.feature.values[0] == "G399"


def test_rows_that_say_nothing_are_left_out():
    table = of("DESeq2").rename({"G3": ""})
    table.loc["G0", "baseMean"], table.loc["G1", "pvalue"], table.loc["G2", "stat"] = 0.4, np.nan, np.nan
    table.iloc[-40:, 1:5] = 0, 0, 0, 1
    found = read(table)
    assert found.listed.feature.values[found.rows].tolist() == GENES[4:-40]
    assert (
        "1 row with a mean count below 5; 2 rows with no score; 40 rows with no change" in found.listed.preparation[0]
    )


def test_a_pvalue_of_zero_is_the_strongest():
    table = of("edgeR")
    table.loc["G0", ["logFC", "PValue"]] = -3, 0
    assert read(table).scores[0] == -np.inf
    table = of("DESeq2")
    table.loc["G0", ["stat", "pvalue"]] = 50, 0
    assert read(table).scores[0] == 50


@pytest.mark.parametrize(
    ("table", "column", "message"),
    [
        (of("DESeq2")[P < 0.05], None, "only genes that changed"),
        (of("a score")[P < 0.05], None, "only genes that changed"),
        (of("Seurat")[Z > 0], None, "both signs"),
        (of("limma"), "adj.P.Val", "both signs"),
        (of("limma"), "T", "no single column is called 'T'"),
        (of("limma").head(9), None, "only 9 genes"),
        (of("edgeR").assign(PValue=-np.log10(P)), None, "no p-value"),
        (of("edgeR").assign(log2FC=-FOLD), None, "of one kind"),
        (of("limma").assign(t=[*T[:-1], "high"]), None, "'high' in column 't'"),
        (pd.concat([of("scanpy").assign(group=cells) for cells in "BT"]), None, "several comparisons"),
        (pd.DataFrame({"a": Z, "b": Z}, GENES), None, "For a matrix of samples"),
        (Z, None, "Give a path"),
    ],
)
def test_what_cannot_be_ranked_is_refused(table, column, message):
    with pytest.raises(hdxr.InputError, match=message):
        read(table, column)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (of("Seurat")[abs(FOLD) > 0.1], "logfc.threshold"),
        (of("a score")[abs(Z) > 0.25], "seem to have been cut"),
        (of("a score").round(), "the same score"),
        (pd.concat([of("limma")] * 2), "400 rows repeat"),
    ],
)
def test_a_doubtful_table_is_warned_of(table, message):
    with pytest.warns(hdxr.HdxrWarning, match=message):
        read(table)
