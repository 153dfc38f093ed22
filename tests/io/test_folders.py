"""Every file of a folder is used or named, and no sample is read twice."""

import pytest

import hdxr

pytestmark = pytest.mark.filterwarnings("error::hdxr.HdxrWarning")

SALMON = "Name\tLength\tEffectiveLength\tTPM\tNumReads\nT1\t900\t800\t3.5\t{n}\nT2\t900\t800\t3.5\t{n}\n"
KALLISTO = "target_id\test_counts\nT1\t{n}\nT2\t{n}\n"
CNVKIT = "chromosome\tstart\tend\tgene\tlog2\nchr1\t0\t200000\t-\t{n}\n"
CONTENTS = {".sf": SALMON, ".cns": CNVKIT, ".tsv": KALLISTO}


def fill(folder, *patterns, samples="abc"):
    """Write the files of each pattern. Their values are the pattern's number, from 1."""
    for n, pattern in enumerate(patterns, 1):
        for sample in samples:
            (path := folder / pattern.format(sample)).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(CONTENTS.get(path.suffix, "G1\t{n}\nG2\t{n}\n").format(n=n))
    return folder


@pytest.mark.parametrize("samples", [None, dict(zip("abc", "xxy", strict=True))])
@pytest.mark.parametrize(
    "stages",
    [
        ("{}.cns", "{}.segmetrics.cns"),
        ("filtered/{}.cns", "raw/{}.cns"),
        ("salmon/{}/quant.sf", "star_salmon/{}/quant.sf"),
        ("{}.counts.txt", "{}.dedup.counts.txt"),
        ("{}.counts.txt", "{}.tpm.txt"),
        ("{}.txt", "backup/{}.txt"),
    ],
)
def test_two_stages_are_read_once(tmp_path, stages, samples):
    fill(tmp_path, *stages)
    for data in (tmp_path, tmp_path / "**" / f"*.{stages[0].rpartition('.')[2]}"):
        with pytest.warns(hdxr.HdxrWarning, match=f"ignored 3 files .'{stages[1].format('a')}'"):
            ds = hdxr.read(data, samples=samples)
        assert ds["sample"].values.tolist() == list("abc") and (ds.X == 1).all()


def test_the_sample_table_chooses_the_stage_or_keeps_both(tmp_path):
    fill(tmp_path, "{}_filtered.txt", "{}_raw.txt")
    raw = {f"{name}_raw": "raw" for name in "abc"}
    with pytest.warns(hdxr.HdxrWarning, match="ignored 3 files"):
        assert (hdxr.read(tmp_path, samples=raw).X == 2).all()
    both = raw | {f"{name}_filtered": "filtered" for name in "abc"}
    assert hdxr.read(tmp_path, samples=both).sizes["sample"] == 6


@pytest.mark.parametrize("stages", [("{}.txt", "{}.polished.txt"), ("v1/{}.txt", "v2/{}.txt")])
def test_pairs_of_an_unknown_kind_are_pointed_out(tmp_path, stages):
    with pytest.warns(hdxr.HdxrWarning, match="names come in pairs"):
        assert hdxr.read(fill(tmp_path, *stages)).sizes["sample"] == 6


@pytest.mark.parametrize("kinds", [("{}_ctl.txt", "{}_trt.txt"), ("{}_CD4+.txt", "{}_CD4-.txt")])
def test_other_samples_are_not_stages(tmp_path, kinds):
    assert hdxr.read(fill(tmp_path, *kinds)).sizes["sample"] == 6


def test_the_other_files_are_named(tmp_path):
    others = ("{}/cmd_info.json", "{}/abundance.tsv", "{}/logs/run.log", "{}/aux/deep/x.bin", ".{}.txt")
    notes = "\n".join(hdxr.read(fill(tmp_path, "{}/quant.sf", *others)).attrs["notes"])
    assert all(other.format("c").removesuffix("/x.bin") in notes for other in others)


def test_a_sample_that_only_another_tool_has_is_warned_of(tmp_path):
    fill(fill(tmp_path, "{}/quant.sf"), "{}/abundance.tsv", samples="cd")
    with pytest.warns(hdxr.HdxrWarning, match=r"ignored 'd/abundance.tsv' \(1 in all"):
        hdxr.read(tmp_path)
