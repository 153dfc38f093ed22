"""Every method by name. To add a test, write its module and list its `Method` here."""

from difflib import get_close_matches

from hdxr.errors import InputError
from hdxr.inference.method import Method
from hdxr.methods import chang, chen_qin, enrichment, gregory, guo, omnibus
from hdxr.methods.comparison_tests import cai_liu_xia, covariances, distances, marginal, quadratic, thresholding

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        chen_qin.CHEN_QIN,
        chang.MAX_DIFF,
        chang.MAX_T,
        chang.MAX_DIFF_SCREENED,
        chang.MAX_T_SCREENED,
        gregory.GCT,
        guo.GUO_MEAN,
        guo.GUO_COV,
        omnibus.OMNIBUS,
        enrichment.ENRICHMENT,
        enrichment.ENRICHMENT_MIXED,
        quadratic.HOTELLING,
        quadratic.BAI_SARANADASA,
        quadratic.SRIVASTAVA_KUBOKAWA,
        quadratic.HU_BAI,
        cai_liu_xia.CAI_LIU_XIA,
        marginal.HIGHER_CRITICISM,
        thresholding.ZHONG_CHEN_XU,
        marginal.T_BONFERRONI,
        marginal.T_FDR,
        covariances.LI_CHEN,
        covariances.ZHANG_BAI,
        covariances.CAI_LIU_XIA_COV,
        covariances.ZHENG_LIN,
        distances.DCOV,
        distances.HHG,
    )
}


def find_method(name: str) -> Method:
    """Look a method up, or suggest what was meant."""
    if isinstance(name, str) and name in METHODS:
        return METHODS[name]
    guess = "".join(f" Did you mean {match!r}?" for match in get_close_matches(str(name).lower(), METHODS, 1))
    raise InputError(f"There is no method {name!r}.{guess} Choose from: {', '.join(METHODS)}.")
