import pytest

import hdxr
from hdxr.io.formats.gene_models import read_genes
from hdxr.io.genomes import bundled

FILES = {
    "gencode.gtf": "##format: gtf\n"
    'chr1\tH\tgene\t101\t300\t.\t+\t.\tgene_id "E1"; gene_type "protein_coding"; gene_name "A";\n'
    'chr1\tH\texon\t101\t150\t.\t+\t.\tgene_id "E1"; gene_name "A";\n'
    'chr1\tH\tgene\t120\t130\t.\t+\t.\tgene_id "E2"; gene_type "miRNA"; gene_name "M";\n'
    'chrX\tH\tgene\t11\t20\t.\t-\t.\tgene_id "E3"; gene_type "protein_coding"; gene_name "B";\n',
    "ucsc.gtf": 'chr1\tr\texon\t101\t150\t.\t+\t.\tgene_id "A";\nchr1\tr\texon\t250\t300\t.\t+\t.\tgene_id "A";\n'
    'chrX\tr\texon\t11\t20\t.\t-\t.\tgene_id "B";\n',
    "ensembl.gff3": "1\te\tchromosome\t1\t900\t.\t.\t.\tID=c;Name=1\n1\te\tgene\t101\t300\t.\t+\t.\tID=g;Name=A\n"
    "X\te\tgene\t11\t20\t.\t-\t.\tID=h;Name=B\n",
    "refFlat.txt": "A\tNM_1\tchr1\t+\t100\t200\t100\t200\t1\t100,\t200,\n"
    "A\tNM_2\tchr1\t+\t150\t300\t150\t300\t1\t150,\t300,\n"
    "B\tNM_3\tchrX\t-\t10\t20\t10\t20\t1\t10,\t20,\n",
    "genes.bed": "chr1\t100\t300\tA\t0\t+\nchrX\t10\t20\tB\t0\t-\n",
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_genes(name, tmp_path):
    (tmp_path / name).write_text(FILES[name])
    assert read_genes(tmp_path / name).to_numpy().tolist() == [["1", 101, 300, "A"], ["X", 11, 20, "B"]]


def test_a_bed_file_without_names_is_refused(tmp_path):
    (tmp_path / "genes.bed").write_text("chr1\t100\t300\n")
    with pytest.raises(hdxr.InputError, match="names no gene"):
        read_genes(tmp_path / "genes.bed")


@pytest.mark.parametrize(
    ("genome", "length", "inside"), [("hg19", 249_250_621, 7_577_120), ("GRCh38", 248_956_422, 7_673_802)]
)
def test_the_bundled_genomes_are_the_builds_that_they_name(genome, length, inside):
    """The length of chromosome 1, and the place of TP53's R273."""
    tp53 = bundled(genome, "genes").query("name == 'TP53'").squeeze()
    assert tp53.chromosome == "17" and tp53.start < inside < tp53.end
    assert bundled(genome, "bands").query("chromosome == '1'")["end"].max() == length
