"""What people call their columns. Names are compared in lower case, without spaces or punctuation."""

import re


def word(name: str) -> str:
    """Reduce a column's name to the form used below: "Gene Symbol" and "gene_symbol" are "genesymbol"."""
    return re.sub(r"[\W_]+", "", name.lower())


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


CHROMOSOME = _words("chromosome chrom chr chromosomename chrname seqnames seqname")
POSITION = _words("position pos bp mapinfo maploc physicalposition basepair coordinate midpoint positionbp")
START = _words("start locstart chromstart startpos startposition startbp begin genestart")
END = _words("end locend chromend endpos endposition endbp stop geneend")
ARM = _words("arm chromosomearm chromarm")
PLACE = CHROMOSOME | POSITION | START | END | ARM

SYMBOL = _words(
    "symbol symbols genesymbol genesymbols hugosymbol hgncsymbol mgisymbol prgenesymbol genename genenames "
    "externalgenename ucscrefgenename"
)
GENE_ID = _words("geneid ensemblgeneid genestableid ensgene ensemblgene")
FEATURE_ID = SYMBOL | _words(
    "gene genes geneid geneids feature features featureid featurename probe probes probeid probename probeset "
    "probesetid idref clone cloneid ensembl ensemblid ensemblgeneid ensgene entrez entrezid entrezgene entrezgeneid "
    "prgeneid transcript transcriptid targetid trackingid protein proteinid proteinids uniprot refseq peptide "
    "metabolite compound mirna mirnaid cpg snp marker otu otuid compositeelementref hybridizationref proteingroup "
    "pgproteingroups pggenes"
)
#: Columns that describe a feature, even when they hold numbers.
FEATURE_ANNOTATION = (
    FEATURE_ID
    | PLACE
    | _words(
        "id name description desc length genelength efflength effectivelength width strand gc gccontent cytoband "
        "band biotype genetype gweight basemean logfc log2fc log2foldchange aveexpr pvalue pval padj adjpval fdr "
        "qvalue total sum mean average median sd nsequences nproteotypicsequences"
    )
)
#: Columns that accompany each sample's measurements, as in Illumina's "S1.Detection Pval".
QUALITY_COLUMN = re.compile(r"(detection|pval|pvalue|nbeads|beadstderr|beadstdev|arraystdev|narrays)\d*$")

SAMPLE_ID = _words(
    "sample samples sampleid sampleids samplename sampleidentifier samplebarcode tumorsamplebarcode barcode cell "
    "cellid array arrayid geoaccession run gdcaliquot aliquot rfilename"
)
SUBJECT_ID = _words("patient patientid subject subjectid donor individual mouse animal case caseid")
#: What names the samples of a long table that has none of those.
RUN_NAME = _words("filename rlabel replicatename")
#: GDC's tables repeat a case for each of its treatments and diagnoses.
GDC_CASE_ID = _words("casessubmitterid casesubmitterid")
GROUP = _words("group groups class label condition treatment phenotype subtype genotype diagnosis status response")
#: Columns that describe a sample, even when they hold numbers.
SAMPLE_ANNOTATION = (
    SAMPLE_ID
    | SUBJECT_ID
    | GROUP
    | _words("id age sex gender batch stage grade pair replicate rep time timepoint day week dose outcome total")
)

#: Segment tables have further spellings. Their values are named in `tools`.
SEGMENT_CHROMOSOME = CHROMOSOME | _words("contig chrs")
SEGMENT_START = START | _words("startpositionbp segstart segmentstart from")
SEGMENT_END = END | _words("endpositionbp segend segmentend to")
NOT_A_VALUE = re.compile(
    r"probe|mark|bins|snps|points|targets|^num|^n$|length|width|size|minor|major|^nm(in|aj)|^lcn|baf|pval|weight"
)

#: The values of a long table, or of one sample's file.
VALUE = _words("value values count counts rawcount readcount reads expression expr intensity abundance zscore")

#: What tells apart a long table's measurements of one gene or protein.
ASSAY_ID = GENE_ID | _words(
    "olinkid seqid aptname somaid assayid proteingroup pgproteingroups probe probeid probeset probesetid panel"
)

#: What differs between the rows that a sample sheet has for one sample.
LANE = re.compile(r"fastq|lane|^run|file|path|^(bam|cram|url|fq[12]?|r[12]|read[12]|unit)|flowcell|index|md5")

#: A table's column of sets, the most preferred first.
SET_NAME = (
    *("gsname", "setid", "pathwayid", "termid", "goid", "gotermaccession", "goslimgoaaccessions", "reactomeid"),
    *("set", "setname", "geneset", "genesetname", "pathway", "term", "go", "signature", "module", "pathwayname"),
    *("gotermname", "tf", "source"),
)
SET_MEMBER = FEATURE_ID | _words(
    "target member members genestableid genestableidversion ncbigeneid ncbigeneformerlyentrezgeneid entrezgeneid "
    "ensemblgene ncbigene dbobjectsymbol"
)
SET_DESCRIPTION = ("description", "gsdescription", "termname", "gotermname", "goslimgoadescription", "name1006")
