"""The works that a methods paragraph can cite."""

import re
from collections.abc import Iterable

AUTHORS = "The hdxr developers"
_TITLE = "hdxr: high-dimensional tests for gene sets and copy number"

#: A method or a collection names its source as "Chen and Qin (2010), Annals of Statistics 38, 808-835".
_CITATION = re.compile(r"([A-Z][^()\[\];:]*?) \((\d{4})\), ([A-Z][^\[\]();]*)")

_WORKS = """
Ahlmann-Eltze C, Anders S (2019). proDA: probabilistic dropout analysis for identifying differentially abundant
  proteins in label-free mass spectrometry. bioRxiv, doi:10.1101/661496.
Anders S, Huber W (2010). Differential expression analysis for sequence count data. Genome Biology 11, R106.
Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and powerful approach to multiple
  testing. Journal of the Royal Statistical Society B 57, 289-300.
Benjamini Y, Yekutieli D (2001). The control of the false discovery rate in multiple testing under dependency. Annals
  of Statistics 29, 1165-1188.
Chang J, Zheng C, Zhou WX, Zhou W (2017). Simulation-based hypothesis testing of high dimensional means under
  covariance heterogeneity. Biometrics 73, 1300-1310.
Chen SX, Qin YL (2010). A two-sample test for high-dimensional data with applications to gene-set testing. Annals of
  Statistics 38, 808-835.
Gregory KB, Carroll RJ, Baladandayuthapani V, Lahiri SN (2015). A two-sample test for equality of means in high
  dimension. Journal of the American Statistical Association 110, 837-849.
Guo W, Song X, Cui H (2022). Homogeneity tests for high-dimensional mean vectors and covariance matrices. Statistica
  Sinica, doi:10.5705/ss.202022.0048.
Langsrud O (2005). Rotation tests. Statistics and Computing 15, 53-60.
Li M, Smyth GK (2023). Neither random nor censored: estimating intensity-dependent probabilities for missing values in
  label-free proteomics. Bioinformatics 39, btad200.
Mermel CH, Schumacher SE, Hill B, Meyerson ML, Beroukhim R, Getz G (2011). GISTIC2.0 facilitates sensitive and confident
  localization of the targets of focal somatic copy-number alteration in human cancers. Genome Biology 12, R41.
Olshen AB, Venkatraman ES, Lucito R, Wigler M (2004). Circular binary segmentation for the analysis of array-based DNA
  copy number data. Biostatistics 5, 557-572.
Smyth GK (2004). Linear models and empirical Bayes methods for assessing differential expression in microarray
  experiments. Statistical Applications in Genetics and Molecular Biology 3, article 3.
Storey JD, Taylor JE, Siegmund D (2004). Strong control, conservative point estimation and simultaneous conservative
  consistency of false discovery rates: a unified approach. Journal of the Royal Statistical Society B 66, 187-205.
Walter V, Nobel AB, Wright FA (2011). DiNAMIC: a method to identify recurrent DNA copy number aberrations in tumors.
  Bioinformatics 27, 678-685.
Wu D, Smyth GK (2012). Camera: a competitive gene set test accounting for inter-gene correlation. Nucleic Acids
  Research 40, e133.
"""


def in_text(source: str) -> str:
    """Leave the journal to the list of references."""
    return re.sub(r"\[(.*) \((\d{4})\)\]", r"[\1 \2]", _CITATION.sub(r"\1 (\2)", source))


def cited_in(paragraph: str, sources: Iterable[str], version: str | None) -> list[str]:
    """List hdxr, and the works that the paragraph names by first author and year. `sources` may give further ones."""
    cited = [f"{AUTHORS}. {_TITLE}. Version {version} (software)."] if version else []
    for work in re.sub(r"\n +", " ", _WORKS.strip()).splitlines():
        authors, year = work.partition(")")[0].split(" (")
        names = [author.rpartition(" ")[0] for author in authors.split(", ")]
        spellings = [f"{names[0]} et al.", " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))]
        if any(re.search(rf"{re.escape(spelling)} \(?{year}", paragraph) for spelling in spellings):
            cited.append(work)
    for source in sources:
        if (found := _CITATION.search(source)) and not any(
            work.startswith(re.split("[ ,]", found[1])[0]) and found[2] in work for work in cited
        ):
            cited.append(f"{found[1]} ({found[2]}). {found[3]}.")
    return sorted(cited)
