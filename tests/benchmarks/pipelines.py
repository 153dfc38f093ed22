"""What pipelines write: python -m tests.benchmarks.pipelines [files go]

`go` needs goatools.
"""

import gzip
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

import hdxr
from hdxr.cli import app
from tests.benchmarks.measure import best_time, peak_memory, reference_data, show
from tests.benchmarks.scattered import apart

N_GENES = 30_000


def converted(folder):
    command = ["convert", str(folder / "counts"), "--out", str(folder / "study.zarr"), "--overwrite", "--quiet"]
    return best_time(lambda: app(command, standalone_mode=False), 1), round(peak_memory() / 1e6)


def files(folder):
    """Convert STAR's counts, against reading each file with pandas and keeping nothing."""
    rng, paths, rows = np.random.default_rng(0), [], []
    lines = [f"\t{n + n // 50}\t{n // 50}\t{n}\n" for n in rng.lognormal(3, 2, N_GENES + 1000).astype(int)]
    ids = [f"ENSG{gene:011}.1" for gene in range(N_GENES)]
    (folder / "counts").mkdir()
    for count in (250, 1000):
        for sample in range(len(paths), count):
            paths.append(folder / "counts" / f"s{sample}.ReadsPerGene.out.tab")
            paths[-1].write_text("N_unmapped\t9\t9\t9\n" + "".join(map(str.__add__, ids, lines[sample:])))
        theirs = best_time(lambda: [pd.read_csv(path, sep="\t", header=None).shape for path in paths], 1)
        ours, peak = apart(converted, folder)
        rows.append((count, ours, theirs, ours / theirs, peak))
    show(["Files", "`hdxr convert` (s)", "pandas (s)", "Ratio", "Peak (MB)"], rows)


def go(folder):
    """Compare every yeast set with what goatools makes of the same GAF and OBO."""
    from goatools.anno.gaf_reader import GafReader
    from goatools.obo_parser import GODag

    yeast = reference_data() / "yeast"
    gaf, obo = yeast / "gene_association.sgd.gz", yeast / "gene_ontology.1_2.obo.gz"
    ds = hdxr.read(yeast / "WT_counts.tsv.gz", gene_sets=gaf, ontology=obo)
    ours = {name: set(ds.feature.values[row.indices]) for name, row in zip(ds.set.values, _rows(ds), strict=True)}
    for path in (gaf, obo):
        (folder / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    dag, theirs = GODag(str(folder / obo.stem), {"relationship"}, prt=None), defaultdict(set)

    def above(term):
        parents = term.parents | term.relationship.get("part_of", set())
        return {term.id}.union(*map(above, parents))

    features = set(ds.feature.values)
    for row in GafReader(str(folder / gaf.stem), prt=None).associations:
        if "NOT" not in row.Qualifier and row.GO_ID in dag:
            # goatools keeps synonyms as a set, so the systematic name is the one that the counts list.
            listed = row.DB_Synonym & features if row.DB_Synonym else {row.DB_Symbol}
            for term in above(dag[row.GO_ID]):
                theirs[term] |= listed if len(listed) == 1 else {row.DB_ID}
    first = pd.read_csv(gaf, sep="\t", comment="!", header=None, usecols=[1, 10]).drop_duplicates(1).set_index(1)[10]
    first = first.str.split("|").str[0].to_dict()
    theirs = {term: {first.get(gene, gene) for gene in genes} & features for term, genes in theirs.items()}
    same = sum(ours.get(term) == genes for term, genes in theirs.items())
    print(f"hdxr has {len(ours):,} sets and goatools {len(theirs):,}; {same:,} have the same members.")
    print("They differ in:", set().union(*(ours.get(term, set()) ^ genes for term, genes in theirs.items())))


def _rows(ds):
    members = hdxr.membership(ds)
    return (members[[row]] for row in range(members.shape[0]))


if __name__ == "__main__":
    for part in (files, go):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            with tempfile.TemporaryDirectory() as temporary:
                part(Path(temporary))
