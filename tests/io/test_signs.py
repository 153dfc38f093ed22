"""A signature's signs however they are spelled, and the other columns of a table of sets."""

import numpy as np
import pandas as pd
import pytest

import hdxr
from hdxr.labelled.membership import member_weights

pytestmark = pytest.mark.filterwarnings("error")

GENES = ["TP53", "MYC", "NKX2-1", "ALB", "JUN"]
SIGNS = [1, 1, -1, -1, 0]


def read(sets, features=GENES, **options):
    return hdxr.add_gene_sets(hdxr.from_arrays(np.ones((2, len(features))), features=features), sets, **options)


def weights(ds):
    return member_weights(ds).toarray().tolist()


def marked(up, down):
    return [form.format(gene) for form, gene in zip((up, up, down, down), GENES, strict=False)]


def table(header, row, up, down):
    rows = [row.format(gene, sign) for gene, sign in zip(GENES, (up, up, down, down), strict=False)]
    return "\n".join(filter(None, [header, *rows])) + "\n"


MARKS = [
    *[("{}", "{}-"), ("{}+", "{}\u2212"), ("+{}", "-{}"), ("{} (+)", "{} (-)"), ("{}_UP", "{}_DN"), ("{}↑", "{}↓")],
    *[("{};u", "{};d"), ("{},1.0", "{},-1.0"), ("{}:1", "{}:-1"), ("{} up", "{} down"), ("{}[1]", "{}[-1]")],
]


@pytest.mark.parametrize(("up", "down"), MARKS)
def test_signs_on_the_members(write, up, down):
    members = marked(up, down)
    sources = [{"s": members}, write("\t".join(["s", "na", *members]), "a.gmt"), write("\n".join(members), "s.txt")]
    assert [weights(read(source)) for source in sources] == [[SIGNS]] * 3
    assert weights(read({"s": members}, ["7157", "4609", "7080", "213", "3725"])) == [SIGNS]


@pytest.mark.parametrize(
    ("title", "up", "down"),
    [
        ("direction", "up", "down"),
        ("Regulation", "Up-regulated", "Down-regulated"),
        ("sign", "+", "\u2212"),
        ("anything", "+1", "-1"),
        ("weight", "UP", "DN"),
        ("type", "Activation", "Repression"),
        ("avg_log2FC", "2.31", "-0.4"),
    ],
)
def test_signs_in_a_column(write, title, up, down):
    assert weights(read(write(table(f"set,gene,{title}", "s,{},{}", up, down)))) == [SIGNS]
    assert weights(read(write(table("", "s\t{}\t{}", up, down)))) == [SIGNS]
    alone = read(write(table(f"gene,{title}", "{},{}", up, down), "mine.csv"))
    assert weights(alone) == [SIGNS] and alone.set.values.tolist() == ["mine"]


@pytest.mark.parametrize(
    "text",
    [
        'signature,up,down\ns,"TP53, MYC",NKX2-1;ALB\n',
        "set\tgenes_down\tgenes_up\ns\tNKX2-1 ALB\tTP53 MYC\n",
        "set,Positive markers,Negative markers\ns,TP53,NKX2-1\ns,MYC,\ns,,ALB\n",
        'set,genes\ns,"TP53+, MYC+, NKX2-1-, ALB-"\n',
        "set\tgenes\ns\t['TP53', 'MYC', 'NKX2-1-', 'ALB-']\n",
        "set\tgenes\ns\tTP53/MYC/NKX2-1-/ALB-\n",
        '{"s": {"up": ["TP53", "MYC"], "down": ["NKX2-1", "ALB"]}}',
        '{"s": {"TP53": 1, "MYC": 1, "NKX2-1": -1, "ALB": -1}}',
    ],
)
def test_lists_of_rising_and_falling_members(write, text):
    ds = read(write(text))
    assert weights(ds) == [SIGNS] and ds.members_listed.item() == 4


def test_signs_in_python():
    words = dict(zip(GENES, ["up", "up", "down", "down"], strict=False))
    for members in (words, pd.Series(words), pd.Series(SIGNS[:4], GENES[:4]), {"up": GENES[:2], "dn": GENES[2:4]}):
        assert weights(read({"s": members})) == [SIGNS]
    with pytest.raises(hdxr.InputError, match=r"weights of set 's'.*'sideways'"):
        read({"s": words | {"JUN": "sideways"}})


def test_a_weight_takes_its_sign_from_another_column(write):
    assert weights(read(write(table("set,gene,weight,direction", "s,{},2,{}", "up", "down")))) == [[2, 2, -2, -2, 0]]


def test_what_only_looks_like_a_sign(write):
    assert weights(read({"s": ["CD4+", "CD4-", "PC 34:1"]}, ["CD4", "CD4+", "CD4-", "PC 34:1"])) == [[0, 1, 1, 1]]
    for title, one, other in (("Strand", "1", "-1"), ("alias", "x", "-")):
        ds = read(write(table(f"set,gene,{title}", "s,{},{}", one, other)))
        assert weights(ds) == [[1, 1, 1, 1, 0]] and f"data.txt: ignored the column '{title}'." in ds.notes
    assert read(write(table("set,gene", "{1},{0}", "up", "down"))).set.values.tolist() == ["up", "down"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("set,gene,NES", "s,{},{}", "1.5", "-2"), "'NES' seems to hold signs.*--column weight=3"),
        (table("set,gene,partner", "s,{},{}", "JUN", "MYC"), "'partner' holds genes"),
        (table("set,gene,mode", "s,{},{}", "Unknown", "Repression"), r"2 members have no sign \('Unknown'\)"),
        ("set,gene\ns,MYC\nS.,ALB\n", "'S.', 's' have nearly the same names"),
        ("set,gene,sign\ns,MYC,+\ns,MYC,-\ns,ALB,-\n", r"1 member has both signs in one set \('MYC'\)"),
    ],
)
def test_what_may_be_lost_is_warned_of(write, text, message):
    with pytest.warns(hdxr.HdxrWarning, match=message):
        read(write(text))


def test_titles_units_and_totals_are_no_members(write):
    text = table("Details,,Values\nset,gene,weight,sign\n,,-,", "s,{},1,{}", "up", "down") + "Total,,4,\n"
    assert weights(read(write(text))) == [SIGNS]
    assert weights(read(write(text.partition("\n")[2]))) == [SIGNS]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"","x"\n"1","TP53"\n"2","MYC"\n"3","JUN"\n', {"data": [1, 1, 0, 0, 1]}),
        (",logFC,FDR\nTP53,1.2,0.01\nMYC,-1.1,0.02\nJUN,0.7,0.03\n", {"data": [1, -1, 0, 0, 1]}),
        (
            ",avg_log2FC,cluster,gene\nTP53,1.2,0,TP53\nMYC,-1.1,0,MYC\nTP53.1,-0.7,1,TP53\n",
            {"0": [1, -1, 0, 0, 0], "1": [-1, 0, 0, 0, 0]},
        ),
        (
            "cluster,genes\n1,TP53 MYC\n2,ALB\n3,JUN NKX2-1\n",
            {"1": [1, 1, 0, 0, 0], "2": [0, 0, 0, 1, 0], "3": [0, 0, 1, 0, 1]},
        ),
        (
            "TP53\tMYC\tRepression\t12\nTP53\tJUN\tActivation\t34\nTP53\tALB\tActivation\t5\n",
            {"TP53": [0, -1, 0, 1, 1]},
        ),
    ],
)
def test_row_names_ranks_and_statistics_name_no_sets(write, text, expected):
    ds = read(write(text))
    assert dict(zip(ds.set.values, weights(ds), strict=True)) == expected


def test_every_column_is_named(write):
    ds = read(write(table("set,description,gene,pvalue,sign,tissue", "s,text,{},0.1,{},liver", "+", "-")))
    assert ds.notes[:2] == [
        "data.txt: read members from column 'gene', set names from column 'set', descriptions from column "
        "'description', signs from column 'sign'.",
        "data.txt: ignored the columns 'pvalue', 'tissue'.",
    ]


def test_the_layout_is_told_through_the_tables_of_ids(write):
    ds = read(write("one,two\nTP53,ALB\nMYC,JUN\nALB,\n"), ["7157", "4609", "7080", "213", "3725"])
    assert weights(ds) == [[1, 1, 0, 1, 0], [0, 0, 0, 1, 1]]


@pytest.mark.parametrize("counts", [False, True])
def test_the_mean_difference_follows_the_signs(counts):
    rng, signs = np.random.default_rng(0), np.repeat([1.0, -2.0], [4, 16])
    logs = rng.normal(9, 0.1, (12, 300)) + np.outer(np.arange(12) < 6, np.r_[np.sign(signs), np.zeros(280)])
    x = rng.poisson(2**logs) if counts else logs
    ds = hdxr.from_arrays(
        x, group=np.repeat(["a", "b"], 6), features=range(300), gene_sets={"s": dict(enumerate(signs))}
    )
    with hdxr.errors.recorded_warnings(silent=True):
        expected = hdxr.test_features(ds, counts=counts).difference.values[:20] @ signs / np.abs(signs).sum()
        for data, limit in ((ds, None), (ds.chunk(feature=7), "3MB")):
            result = hdxr.test_sets(data, counts=counts, calibration="published", memory_limit=limit)
            assert float(result.mean_difference[0]) == pytest.approx(expected) and abs(expected - 1) < 0.15
            assert result.direction.values.tolist() == ["up"]
