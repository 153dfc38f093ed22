"""Plain tables: however one is saved, it gives the clean file's dataset or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from hdxr import HdxrWarning, InputError
from hdxr.io import limits
from hdxr.io.read import read

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "gene\t01\tMüller\tS3\nTP53\t1.5\t2000.25\t-3\nNA\t4\tNA\t0.125\nMYC\t7\t8\t9.5\n"
VALUES = [[1.5, 4, 7], [2000.25, np.nan, 8], [-3, 0.125, 9.5]]


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("inner.tsv", text)
    return buffer.getvalue()


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "commas": CLEAN.replace("\t", ","),
    "spaces": CLEAN.replace("\t", "  "),
    "semicolons and decimal commas": CLEAN.replace("\t", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN.replace("\t", ",")),
    "Excel's separator hint": "sep=;\n" + CLEAN.replace("\t", ";"),
    "all quoted": re.sub(r"[^\t\n]+", r'"\g<0>"', CLEAN),
    "stray spaces": CLEAN.replace("\t", " \t "),
    "titles": "Study 1\t\t\t\nExported\tMonday\n\n# a comment\n" + CLEAN,
    "commented header": "#" + CLEAN,
    "blank rows": CLEAN.replace("\nMYC", "\n\n\t\t\t\n  \nMYC") + "\n\n",
    "trailing separators": CLEAN.replace("\n", "\t\n"),
    "header repeated by cat": CLEAN.replace("MYC", "gene\t01\tMüller\tS3\nMYC"),
    "header one cell short": CLEAN.removeprefix("gene\t"),
    "empty corner": CLEAN.removeprefix("gene"),
    "row numbers": "\tgene\t01\tMüller\tS3\n" + "".join(f"{i}\t{r}\n" for i, r in enumerate(CLEAN.splitlines()[1:])),
    "thousands": CLEAN.replace("2000.25", "2,000.25"),
    "typographic minus": CLEAN.replace("-3", "\u22123"),
    "zeros kept by a formula": CLEAN.replace("\t01", '\t="01"'),
    "reads without a gene": CLEAN + "__no_feature\t1\t2\t3\n",
    **{f"missing as {word!r}": CLEAN.replace("\tNA\t", f"\t{word}\t") for word in ("", "#N/A", "null", ".", " NaN")},
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_saved_forms_give_the_clean_result(write, content):
    ds = read(write(content), samples=pd.Series({"S3": "a", "Müller": "b", "01": "c"}))
    assert ds["sample"].values.tolist() == ["01", "Müller", "S3"]
    assert ds.feature.values.tolist() == ["TP53", "NA", "MYC"]
    assert set(ds.coords) == {"sample", "feature", "group"}
    assert ds.X.dtype == np.float64
    assert_array_equal(ds.X, VALUES)


REFUSED = {
    "word": (CLEAN.replace("\t8\t", "\t8x\t"), r"data.txt, line 4: '8x' in column 'Müller' is not a number"),
    "boolean": (CLEAN.replace("\t8\t", "\tTRUE\t"), "'TRUE' in column"),
    "short row": (CLEAN.replace("\t8\t9.5", "\t8"), "line 4: found 3 cells.*has 4"),
    "long row": (CLEAN.replace("\t-3", "\t-3\t1"), "line 2: found 5 cells"),
    "mixed marks": (CLEAN.replace("1.5", "1,5"), "line 2: '1,5'.*--decimal"),
    "ambiguous comma": ("gene\ta\tb\nx\t1,234\t12\n", "'1,234' may be a decimal mark.*decimal="),
    "ambiguous point": ("gene;a;b\nx;1.234;512\n", "'1.234' may be a decimal mark"),
    "commas for both": ("gene,a,b\nx,1,5,2,5\ny,3,5,4,5\n", "line 1: .*commas both"),
    "repeated sample": (CLEAN.replace("S3", "01"), "sample ids repeat '01'"),
    "no header": (CLEAN.partition("\n")[2], "line 1: .*no header"),
    "last column unnamed": (CLEAN.replace("\tS3", ""), "sample number 3 has no id"),
    "no rows": ("gene\ta\tb\n", "no rows"),
    "no numbers": ("gene\ta\nx\tup\n", "no column holds measurements"),
    "empty": ("\n\n", "empty"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-12], "cut short"),
    "binary": (b"gene\ta\nx\t\0\n", "line 2: found binary"),
    "web page": ("<!DOCTYPE html>\n<html>", "web page"),
    "another script": (CLEAN.replace("Müller", "Иванов").encode("cp1251"), "line 1: .*--encoding"),
    "no clue to the orientation": ("id\ta\tb\nx\t1\t2\ny\t3\t4\n", "orientation=.*--orientation"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_faults_are_named(write, content, message):
    with pytest.raises(InputError, match=message):
        read(write(content))


WARNED = {
    "code page": (CLEAN.encode("cp1252"), "Windows-1252.*Müller"),
    "total row": (CLEAN + "Total\t12.5\t2008.25\t6.625\n", "dropped the row 'Total'"),
    "totals on top": (CLEAN.replace("TP53", "TOTAL:\t1\t2\t3\nMean\t1\t2\t3\nTP53"), "row 'TOTAL:', 'Mean'"),
    "total above a remark": (CLEAN + "Grand Total\t12.5\t2008.25\t6.625\n# end\n", "dropped the row"),
    "infinity": (CLEAN.replace("\tNA\t", "\t-Inf\t"), "1 infinite"),
    "units": (CLEAN.replace("TP53", "\tTPM\t\t\nTP53"), "next to the header"),
    "units that are numbers": (CLEAN.replace("TP53", "Unit\t1\t1\t1\nTP53"), "next to the header"),
    "groups above the ids": ("\ta\ta\tb\n" + CLEAN.replace("01", "x01"), "next to the header"),
}


@pytest.mark.parametrize(("content", "message"), WARNED.values(), ids=WARNED)
def test_guesses_come_with_a_warning(write, content, message):
    with pytest.warns(HdxrWarning, match=message):
        ds = read(write(content))
    assert ds["sample"].values[1] == "Müller"
    assert_array_equal(ds.X, VALUES)


@pytest.mark.parametrize("form", ["text", "frame"])
def test_a_total_goes_by_any_label_unless_it_is_a_listed_sample(write, form):
    def given(text):
        return write(text) if form == "text" else pd.read_csv(io.StringIO(text))

    with pytest.warns(HdxrWarning, match="dropped the row 'Total'"):
        assert_array_equal(read(given("gene,kind,a,b\nx,Total,1,2\ny,u,3,4\n,Total,4,6\n")).X, [[1, 3], [2, 4]])
    fractions = given("sample,x,y\nNuclear,1,2\nTotal,3,4\n")
    assert read(fractions, samples={"Nuclear": 1, "Total": 2}).sizes["sample"] == 2


@pytest.mark.parametrize("n_rows", [3, 60])
@pytest.mark.parametrize("title", ["", "Study 1; May, 2024\n"])
@pytest.mark.parametrize(
    ("separator", "inside"), [(",", ";"), (",", "|"), ("|", ","), ("|", ";"), (";", ","), (" ", ";"), (" ", "|")]
)
def test_the_separator_is_the_one_that_fits_the_header(write, separator, inside, title, n_rows):
    ids = [f"VPS{i}{inside}VPS{i}" for i in range(n_rows)]
    rows = [["gene", *"abcdef"], *([name, *[f"{i}.5"] * 6] for i, name in enumerate(ids))]
    ds = read(write(title + "\n".join(map(separator.join, rows))))
    assert ds.feature.values.tolist() == ids and ds.X.values[5].tolist() == [i + 0.5 for i in range(n_rows)]


def test_a_comma_in_the_title_does_not_split_decimals(write):
    text = "Study, May\ngene;conc, mg\n" + "".join(f"g{i};{i},5\n" for i in range(60))
    assert read(write(text)).X.values.tolist() == [[i + 0.5 for i in range(60)]]


def test_options_settle_what_a_file_leaves_open(write):
    path = write("id\tЖилл\tb\nx\t1,234\t-999\ny\t<LOD\t-999,0\nz\t1\t2\n".encode("cp1251"))
    options = {"encoding": "cp1251", "orientation": "features-in-rows", "na_values": ["<LOD", "-999"]}
    ds = read(path, decimal=",", **options)
    assert ds["sample"].values.tolist() == ["Жилл", "b"]
    assert_array_equal(ds.X, [[1.234, np.nan, 1], [np.nan, np.nan, 2]])
    assert read(write("gene\ta\nx\t1,234\n"), decimal=".").X.item() == 1234


@pytest.mark.parametrize("mark", ".,")
def test_millions_show_which_mark_separates_thousands(write, mark):
    ds = read(write("gene\ta\nx\t731_635\ny\t5_106_860\n".replace("_", mark)))
    assert ds.X.values.tolist() == [[731_635, 5_106_860]]


@pytest.mark.parametrize(
    "option", [{"orientation": "rows"}, {"decimal": ";"}, {"encoding": "hex"}, {"bin_size": 0}, {"layer": "counts"}]
)
def test_bad_options_are_named(write, option):
    with pytest.raises(InputError, match=next(iter(option))):
        read(write(CLEAN), **option)


def test_stray_quotes_swallow_no_rows(write):
    ds = read(write('gene\tnote\ta\tb\nx\t"open\t1\t2\ny\t5" UTR\t3\t4\nz\tshut"\t5\t6\nw\t"two\nlines"\t7\t8\n'))
    assert ds.note.values.tolist() == ['"open', '5" UTR', 'shut"', "two lines"]
    assert_array_equal(ds.X, [[1, 3, 5, 7], [2, 4, 6, 8]])


def test_a_fault_far_down_is_found(write):
    rows = [f"g{i}\t{i}\t1" for i in range(5000)]
    rows[4321] = "g\t1\t1,5"
    with pytest.raises(InputError, match="line 4323: '1,5' in column 'b'"):
        read(write("\n".join(["gene\ta\tb", *rows])))


def test_leading_zeros_cost_no_digits(write):
    cells = ["0.000000000000000000123", "-0.00012345678901234567", "0.012345678901234567"]
    ds = read(write("gene\ta\n" + "".join(f"g{i}\t{cell}\n" for i, cell in enumerate(cells))))
    assert ds.X.values[0].tolist() == [float(cell) for cell in cells]


@pytest.mark.parametrize(
    ("limit", "content", "message"),
    [
        ("LINE_LENGTH", "gene\t" + "a" * 2000, "line 1: .*limit of 1,000"),
        ("FREE_EXPANSION", bz2.compress(b"gene\ta\n" + b"g\t0\n" * 500_000), "expands to over"),
    ],
    ids=["line", "expansion"],
)
def test_limits(write, monkeypatch, limit, content, message):
    monkeypatch.setattr(limits, limit, 1000)
    with pytest.raises(InputError, match=message):
        read(write(content))


def test_absent_file_and_folder(tmp_path):
    for path in (tmp_path / "absent.tsv", tmp_path):
        with pytest.raises(InputError, match="Cannot open"):
            read(path)


@pytest.mark.parametrize(
    ("cell", "value"), [("007", 7), ("", np.nan), ("-3", -3), ("2.5", 2.5), ("1" + "0" * 20, 1e20)]
)
def test_counts_with_one_unusual_cell_far_down(tmp_path, cell, value):
    rows = "".join(f"g{j}\t{j}\t{10**12 + j}\n" for j in range(100))
    (tmp_path / "counts.tsv").write_text(f"gene\ts1\ts2\n{rows}last\t{cell}\t0\n")
    expected = [[*range(100), value], [*range(10**12, 10**12 + 100), 0]]
    np.testing.assert_array_equal(read(tmp_path / "counts.tsv").X, expected)


@pytest.mark.parametrize("idle", ["\n", ",,\r\n", "# note\n", "id,a,b\n\n"])
def test_a_flood_of_lines_without_data_is_refused_early(write, monkeypatch, idle):
    monkeypatch.setattr("hdxr.io.limits.IDLE_LINES", 100)
    with pytest.raises(InputError, match=r"line 1\d\d: .* blank, comments or repeats"):
        read(write("id,a,b\n" + idle * 10_000))
    assert read(write("id,a,b\n" + "".join(f"g{i},1,2\n\n" for i in range(500)))).X.shape == (2, 500)
