"""What a user chooses to show: rows of a table, named sets and genes, and values with the pairs taken off."""

import numpy as np
import pytest

import hdxr
from hdxr.analyses.views.blocks import without_nuisance
from hdxr.analyses.views.network import network_of
from hdxr.design.builder import model_of
from hdxr.design.spec import DesignSpec
from hdxr.labelled.labels import display_order
from hdxr.labelled.set_names import readable_names
from hdxr.plot.labels import wrapped
from tests import recorded

pytestmark = pytest.mark.filterwarnings("ignore::hdxr.HdxrWarning")


def texts(labels):
    return [label.get_text() for label in labels]


@pytest.mark.parametrize(
    ("expected", "control"),
    [
        (["Day0", "Day4", "Day8", "Day12"], []),
        (["30min", "2h", "12 hours", "1d", "week 2"], []),
        (["DMSO", "500nM", "1uM", "0.1 mM"], []),
        (["-1", "0", "0.5", "10"], []),
        (["pre", "post"], []),
        (["wt, mock", "wt, IR", "ko, mock", "ko, IR"], []),
        (["liver", "mock"], ["liver"]),
    ],
)
def test_the_control_comes_first_and_times_and_doses_in_order(expected, control):
    for levels in (expected[::-1], expected[1:] + expected[:1]):
        assert [levels[place] for place in display_order(levels, control)] == expected


def test_levels_without_an_order_of_their_own_keep_the_users():
    assert display_order(["larva", "pupa", "adult"]) == [0, 1, 2]


def test_names_are_readable_and_wrap_without_losing_words():
    ids = ["HALLMARK_INTERFERON_ALPHA_RESPONSE", "GOBP_MRNA_3_END_PROCESSING", "REACTOME_SIGNALING_BY_EGFR", "my_Set"]
    assert readable_names(ids) == ["Interferon alpha response", "mRNA 3 end processing", "Signaling by EGFR", "my_Set"]
    name = "positive regulation of cytosolic calcium ion concentration"
    assert wrapped(name, 30).splitlines() == ["positive regulation of", "cytosolic calcium ion", "concentration"]


def test_plots_take_some_rows_of_the_table_or_named_sets(result, ax):
    table = hdxr.to_dataframe(result)
    hdxr.plot.dots(table[(table.method == "guo_mean") & table.set.isin(["s1", "s5"])], ax=ax)
    assert texts(ax.get_yticklabels()) == ["s1 (6)", "s5 (6)"]
    assert "higher in control" in texts(ax.get_legend().texts)
    assert texts(hdxr.plot.top_sets(result, sets=["s7", "s0"]).get_yticklabels()) == ["s7 (6)", "s0 (6)"]
    with pytest.raises(hdxr.InputError, match=r"no tested set 's77'. Name sets as in 's7'"):
        hdxr.plot.dots(result, sets="s77")
    with pytest.raises(hdxr.InputError, match="table with all the columns"):
        hdxr.plot.dots(table[["set", "qvalue"]])


def test_a_table_of_contrasts_keeps_each_ones_groups(study):
    table = hdxr.to_dataframe(hdxr.test_sets(study, group="arm", control="control", calibration="published"))
    assert texts(hdxr.plot.contrasts(table[table.set.isin(["s0", "s1"])]).get_yticklabels()) == ["s0", "s1"]
    assert "higher in treated" in texts(hdxr.plot.dots(table[table.contrast == "treated - control"]).get_legend().texts)
    with pytest.raises(hdxr.InputError, match=r"table\[table.contrast == "):
        hdxr.plot.dots(table)


def test_ranks_show_the_finding_the_leading_edge_and_the_statistics(study, result, ax):
    hdxr.plot.ranks(study, "s0", result, ax=ax)
    row = result.sel(method="chen_qin", set="s0")
    assert f"{row.effect.item():.2f}, q = {row.qvalue.item():.2g}" in ax.get_title()
    (below,) = ax.child_axes
    assert texts(below.get_legend().texts) == [f"leading edge ({row.leading_edge.item().count(';') + 1})"]
    statistics = hdxr.test_features(study, group="arm", levels=["treated", "control"]).statistic.values
    assert below.dataLim.intervaly == pytest.approx([statistics.min(), statistics.max()])
    assert [text.split()[0] for text in texts(hdxr.plot.ranks(study, ["s0", "s1"], result).get_legend().texts)] == [
        "s0",
        "s1",
    ]
    with pytest.raises(hdxr.InputError, match="shows one set"):
        hdxr.plot.heatmap(study, ["s0", "s1"], result)


def test_a_volcano_labels_genes_or_a_sets_members(study):
    genes = hdxr.test_features(study, group="arm", levels=["treated", "control"])
    assert sorted(texts(hdxr.plot.volcano(genes, label=["g30", "g2"]).texts)) == ["g2", "g30"]
    members = [f"g{number}" for number in range(6, 12)]
    assert set(texts(hdxr.plot.volcano(genes, label="s1").texts)) == set(members)
    assert set(texts(hdxr.plot.volcano(hdxr.to_dataframe(genes), label=["s1"], data=study).texts)) == set(members)
    with pytest.raises(hdxr.InputError, match=r"'s1' cannot be labelled.*data="):
        hdxr.plot.volcano(hdxr.to_dataframe(genes), label="s1")
    with pytest.warns(hdxr.HdxrWarning, match="'g999' cannot be labelled"):
        hdxr.plot.volcano(genes, label=["g1", "g999"])


@pytest.mark.parametrize("design", [{"pairs": "patient"}, {"covariates": ["lane", "purity"]}])
def test_adjusted_values_are_those_of_least_squares(design):
    model = model_of(ds := recorded.study(16), DesignSpec(**design))
    ds = ds.isel(sample=model.samples)
    blocks = ds.patient.values if "pairs" in design else ds.lane.values
    nuisance = np.c_[blocks[:, None] == np.unique(blocks)[1:], ds.purity.values * ("covariates" in design)]
    coefficients = np.linalg.lstsq(np.c_[np.ones(32), ds.group == "control", nuisance], ds.X.values)[0]
    expected = ds.X.values - (nuisance - nuisance.mean(axis=0)) @ coefficients[2:]
    np.testing.assert_allclose(without_nuisance(ds.X.values.T, model).T, expected, atol=1e-9)


def test_an_interaction_keeps_each_groups_own_change():
    model = model_of(ds := recorded.study(16), DesignSpec(formula="~ sex * group + (1|patient)", term="sex:group"))
    ds = ds.isel(sample=model.samples)
    adjusted = ds.X.copy(data=without_nuisance(ds.X.values.T, model).T)
    before, after = (x.groupby(["sex", "group"]).mean().diff("group") for x in (ds.X, adjusted))
    np.testing.assert_allclose(after, before, atol=1e-9)
    np.testing.assert_allclose(adjusted.groupby("patient").mean().std("patient"), 0, atol=1e-9)


def test_pairs_and_batches_are_shown():
    ds = recorded.study(6)
    paired, batched = (hdxr.test_features(ds, **design) for design in ({"pairs": "patient"}, {"covariates": "batch"}))
    assert len(hdxr.plot.principal_components(ds, paired).collections[0].get_segments()) == 6
    assert texts(hdxr.plot.principal_components(ds, batched).get_legend().texts) == ["control", "treated", "x", "y"]
    assert texts(hdxr.plot.heatmap(ds, "set0", paired, adjusted=True).get_yticklabels())[-1] == "patient"


def test_a_network_takes_a_table_with_lists(result):
    assert len(hdxr.plot.network(hdxr.to_dataframe(result, lists=True), sets=["s0", "s1"]).texts) == 2


def test_a_network_clusters_sets_by_their_leading_edges():
    found = network_of(["a; b; c; d", "x; y", "a; b; c", "y; x; z", "q", ""])
    assert [sets.tolist() for sets in found.clusters] == [[0, 2], [1, 3], [4], [5]]
    assert found.similarity[0, 2] == (3 / 4 + 3 / 3) / 2
