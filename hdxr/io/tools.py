"""What each pipeline calls its values: one line for each tool, the most preferred first.

Names are in the form of `vocabulary.word`.
"""

from collections.abc import Collection
from typing import NamedTuple

from hdxr.labelled.variables import COPIES, LOG_RATIOS, MINOR_COPIES

#: The values are a segment's, on one of those scales; or one sample's, for each of these.
GENES, TRANSCRIPTS, BINS = "genes", "transcripts", "bins"
#: Or they are a long table's, with the features in the column that `marks` names. An intensity of 0 is missing.
LONG, LONG_INTENSITIES = "long", "long intensities"


class Tool(NamedTuple):
    name: str
    kind: str
    value: str  #: "a+b" is a sum, and "a|b|c" the counts of both strands, the forward and the reverse
    marks: str = ""  #: further columns that it always writes; for one sample's file, the ids first
    files: str = ""  #: how the names of its files for one sample end, as a regular expression

    @property
    def values(self) -> list[str]:
        return self.value.replace("|", "+").split("+")


TOOLS = (
    Tool("DNAcopy, GDC or cBioPortal", LOG_RATIOS, "segmean"),
    Tool("GDC or GATK", LOG_RATIOS, "segmentmean", files=r"\.seg\.v2\.txt"),
    Tool("CNVkit", LOG_RATIOS, "log2", "gene", r"(?<!\.call)(?<!\.bintest)\.cns"),
    Tool("CNVkit", LOG_RATIOS, "log2", "gene cn", r"\.call\.cns"),
    Tool("GATK", LOG_RATIOS, "log2copyratioposterior50", files=r"\.modelFinal\.seg"),
    Tool("GATK", LOG_RATIOS, "meanlog2copyratio", files=r"\.called\.seg"),
    *(Tool("", LOG_RATIOS, name) for name in ("log2", "log2ratio", "logratio", "logr", "log2copyratio")),
    Tool("GISTIC", LOG_RATIOS, "segcn"),
    Tool("FACETS", LOG_RATIOS, "cnlrmedian"),
    Tool("ichorCNA", LOG_RATIOS, "segmedianlogr"),
    Tool("TITAN", LOG_RATIOS, "medianlogr"),
    Tool("QDNAseq", LOG_RATIOS, "log2ratiomean"),
    Tool("GDC, PURPLE or ichorCNA", COPIES, "copynumber"),
    Tool("FACETS", COPIES, "tcnem"),
    Tool("Sequenza", COPIES, "cnt", files=r"_segments\.txt"),
    Tool("ABSOLUTE", COPIES, "modaltotalcn"),
    *(Tool("", COPIES, name) for name in ("totalcn", "totalcopynumber", "tcn", "ntotal", "ntot", "modalcn", "cn")),
    Tool("ASCAT", COPIES, "nmajor+nminor", files=r"\.segments\.txt"),
    *(Tool("", COPIES, name) for name in ("majorcn+minorcn", "majorcopynumber+minorcopynumber", "nmaj+nmin", "na+nb")),
    *(Tool("", MINOR_COPIES, name) for name in ("nminor", "minorcn", "minorcopynumber", "nmin", "lcnem", "lcn")),
    Tool("GDC", GENES, "unstranded|strandedfirst|strandedsecond", "geneid", r"star_gene_counts\.tsv"),
    Tool("STAR", GENES, "both|forward|reverse", "id", r"ReadsPerGene\.out\.tab"),
    Tool("RSEM", GENES, "expectedcount", "geneid transcriptids", r"\.genes\.results"),
    Tool("RSEM", TRANSCRIPTS, "expectedcount", "transcriptid geneid", r"\.isoforms\.results"),
    Tool("salmon", TRANSCRIPTS, "numreads", "name effectivelength", r"quant\.sf"),
    Tool("kallisto", TRANSCRIPTS, "estcounts", "targetid", r"abundance\.tsv"),
    Tool("GDC", GENES, "readcount", "mirnaid", r"mirnas\.quantification\.txt"),
    Tool("GDC", GENES, "copynumber", "geneid mincopynumber", r"gene_level_copy_number\.v\d+\.tsv"),
    Tool("Control-FREEC", BINS, "medianratio", "chromosome start ratio", r"(\.bam)?_ratio\.txt"),
    *(Tool("DIA-NN", LONG_INTENSITIES, name, "proteingroup") for name in ("pgmaxlfq", "pgnormalised", "pgquantity")),
    *(Tool("DIA-NN", LONG_INTENSITIES, name, "genes") for name in ("genesmaxlfq", "genesmaxlfqunique")),
    *(
        Tool("Spectronaut", LONG_INTENSITIES, "pgquantity", ids)
        for ids in ("pgproteingroups", "pgproteinaccessions", "")
    ),
    Tool("MSstats", LONG, "logintensities", "protein"),
    Tool("Olink", LONG, "npx"),
)

#: Words in a path that tell a stage or a form of a sample's data. The earlier are preferred.
STAGES = (
    *("feature", "gene", "bc", "matrix", "matrices", "count", "counts", "gz", "star", "modelfinal", "called", "final"),
    *("filtered", "filt", "dedup", "markdup", "sorted", "trimmed", "pass2", "2pass", "raw", "unfiltered", "pass1"),
    *("1pass", "call", "segmetrics", "bintest", "cr", "modelbegin", "igv", "af", "corrected", "normalized"),
    *("normalised", "norm", "cpm", "tpm", "fpkm", "rpkm", "copy", "backup", "tmp", "work"),
)


def find_tool(names: Collection[str], *kinds: str) -> Tool | None:
    """The first tool of these kinds whose columns are all there."""
    return next((t for t in TOOLS if t.kind in kinds and {*t.values, *t.marks.split()} <= set(names)), None)
