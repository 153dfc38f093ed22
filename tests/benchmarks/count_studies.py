"""Real RNA-seq studies as raw counts with gene sets. They are cached, so callers must not change them in place."""

import gzip
from collections import defaultdict
from functools import cache

import pandas as pd

import hdxr
from tests.benchmarks.measure import reference_data


def _with_hallmark(name, counts, samples, symbols=None):
    folder = reference_data() / name
    return hdxr.read(
        folder / counts,
        samples=folder / samples,
        gene_sets=reference_data() / "formats" / "h.all.v7.0.symbols.gmt",
        feature_map=symbols and folder / symbols,
    )


@cache
def lymphoblasts():
    """69 people of one population, with the Hallmark sets."""
    return _with_hallmark("lymphoblasts", "counts.tsv.gz", "samples.tsv.gz", "symbols.tsv.gz")


@cache
def airway():
    """Four cell lines (`celltype`) with and without dexamethasone (`dex`), with the Hallmark sets."""
    return _with_hallmark("airway", "airway_rawcounts.csv.gz", "airway_metadata.csv.gz", "symbols.tsv.gz")


@cache
def interferon():
    """Three replicates of each `treatment` and `time`, with the Hallmark sets."""
    return _with_hallmark("interferon", "counts.csv.gz", "samples.tsv.gz")


@cache
def yeast():
    """48 replicates of each `strain`, some marked `bad`, with the GO processes of 15 to 200 genes."""
    folder = reference_data() / "yeast"
    tables = [pd.read_csv(folder / f"{strain}_counts.tsv.gz", sep="\t", index_col=0) for strain in ("WT", "Snf2")]
    counts = pd.concat(tables, axis=1)
    samples = pd.read_csv(folder / "samples.tsv.gz", sep="\t", index_col=0)
    processes = _go_processes(folder / "gene_association.sgd.gz", folder / "gene_ontology.1_2.obo.gz")
    sets = {term: sorted(genes.intersection(counts.index)) for term, genes in sorted(processes.items())}
    sets = {term: genes for term, genes in sets.items() if 15 <= len(genes) <= 200}
    return hdxr.from_arrays(counts.T, annotations=dict(samples.items()), gene_sets=sets)


@cache
def yeast_wild_types():
    """The 42 wild-type replicates that the authors kept."""
    ds = yeast()
    return ds.isel(sample=((ds.strain == "WT") & ~ds.bad).values)


def _go_processes(gaf, obo):
    """Each biological process's genes, with those of the terms below it."""
    parents, term = defaultdict(list), None
    with gzip.open(obo, "rt", encoding="latin-1") as lines:
        for line in lines:
            if line.startswith("id: "):
                term = line.split()[1]
            elif line.startswith(("is_a: ", "relationship: part_of ")):
                parents[term].append(line.split("!")[0].split()[-1])

    @cache
    def lineage(term):
        return frozenset({term}).union(*map(lineage, parents[term]))

    genes = defaultdict(set)
    with gzip.open(gaf, "rt", encoding="latin-1") as lines:
        for fields in (line.split("\t") for line in lines if not line.startswith("!")):
            if fields[8] == "P" and "NOT" not in fields[3]:
                for term in lineage(fields[4]):
                    genes[term].add(fields[10].split("|")[0])
    return genes
