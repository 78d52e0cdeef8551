"""The papers behind each method, and which of them a result rests on."""

from collections.abc import Mapping
from typing import Any

_JASA = "Journal of the American Statistical Association"
_JRSS = "Journal of the Royal Statistical Society, Series"

CITATIONS = {
    "Andrews 1993": "Andrews, D. W. K. (1993). Tests for parameter instability and structural change with "
    "unknown change point. Econometrica 61(4), 821–856.",
    "Auger 1989": "Auger, I. E. and Lawrence, C. E. (1989). Algorithms for the optimal identification of "
    "segment neighborhoods. Bulletin of Mathematical Biology 51(1), 39–54.",
    "Bai 1998": "Bai, J. and Perron, P. (1998). Estimating and testing linear models with multiple "
    "structural changes. Econometrica 66(1), 47–78.",
    "Bai 2003": "Bai, J. and Perron, P. (2003). Computation and analysis of multiple structural change "
    "models. Journal of Applied Econometrics 18(1), 1–22.",
    "Baranowski 2019": "Baranowski, R., Chen, Y. and Fryzlewicz, P. (2019). Narrowest-over-threshold "
    f"detection of multiple change points and change-point-like features. {_JRSS} B 81(3), 649–672.",
    "Benjamini 1995": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a "
    f"practical and powerful approach to multiple testing. {_JRSS} B 57(1), 289–300.",
    "Benjamini 2001": "Benjamini, Y. and Yekutieli, D. (2001). The control of the false discovery rate in "
    "multiple testing under dependency. The Annals of Statistics 29(4), 1165–1188.",
    "Chow 1960": "Chow, G. C. (1960). Tests of equality between sets of coefficients in two linear "
    "regressions. Econometrica 28(3), 591–605.",
    "Davies 1987": "Davies, R. B. (1987). Hypothesis testing when a nuisance parameter is present only "
    "under the alternative. Biometrika 74(1), 33–43.",
    "de Jong 1998": "de Jong, P. and Penzer, J. (1998). Diagnosing shocks in time series. "
    f"{_JASA} 93(442), 796–806.",
    "Fryzlewicz 2014": "Fryzlewicz, P. (2014). Wild binary segmentation for multiple change-point "
    "detection. The Annals of Statistics 42(6), 2243–2281.",
    "Gao 2022": "Gao, F. and Wang, T. (2022). Sparse change detection in high-dimensional linear "
    "regression. arXiv:2208.06326, version of May 2023.",
    "Harvey 1989": "Harvey, A. C. (1989). Forecasting, Structural Time Series Models and the Kalman Filter. "
    "Cambridge University Press.",
    "Haynes 2017": "Haynes, K., Fearnhead, P. and Eckley, I. A. (2017). A computationally efficient "
    "nonparametric approach for changepoint detection. Statistics and Computing 27(5), 1293–1305.",
    "Holm 1979": "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
    "Journal of Statistics 6(2), 65–70.",
    "Jackson 2005": "Jackson, B., Scargle, J. D., Barnes, D., Arabhi, S., Alt, A., Gioumousis, P., Gwin, E., "
    "Sangtrakulcharoen, P., Tan, L. and Tsai, T. T. (2005). An algorithm for optimal partitioning of data "
    "on an interval. IEEE Signal Processing Letters 12(2), 105–108.",
    "Killick 2012": "Killick, R., Fearnhead, P. and Eckley, I. A. (2012). Optimal detection of changepoints "
    f"with a linear computational cost. {_JASA} 107(500), 1590–1598.",
    "Kovács 2023": "Kovács, S., Bühlmann, P., Li, H. and Munk, A. (2023). Seeded binary segmentation: a "
    "general methodology for fast and optimal changepoint detection. Biometrika 110(1), 249–256.",
    "Li 2023": "Li, W., Wang, D. and Rinaldo, A. (2023). Divide and conquer dynamic programming: an almost "
    "linear time change point detection methodology in high dimensions. Proceedings of the 40th "
    "International Conference on Machine Learning, PMLR 202, 20065–20148.",
    "Lin 2017": "Lin, K., Sharpnack, J. L., Rinaldo, A. and Tibshirani, R. J. (2017). A sharp error analysis "
    "for the fused lasso, with application to approximate changepoint screening. Advances in Neural "
    "Information Processing Systems 30, 6884–6893.",
    "Muggeo 2003": "Muggeo, V. M. R. (2003). Estimating regression models with unknown break-points. "
    "Statistics in Medicine 22(19), 3055–3071.",
    "Nelder 1972": "Nelder, J. A. and Wedderburn, R. W. M. (1972). Generalized linear models. "
    f"{_JRSS} A 135(3), 370–384.",
    "Qian 2025": "Qian, C., Wang, G. and Zou, C. (2025). Reliever: relieving the burden of costly model fits "
    "for changepoint detection. Journal of Machine Learning Research 26(203), 1–57.",
    "Satterthwaite 1946": "Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance "
    "components. Biometrics Bulletin 2(6), 110–114.",
    "Scott 1974": "Scott, A. J. and Knott, M. (1974). A cluster analysis method for grouping means in the "
    "analysis of variance. Biometrics 30(3), 507–512.",
    "Siegmund 2007": "Siegmund, D. and Yakir, B. (2007). The Statistics of Gene Mapping. Springer.",
    "Tibshirani 2005": "Tibshirani, R., Saunders, M., Rosset, S., Zhu, J. and Knight, K. (2005). Sparsity "
    f"and smoothness via the fused lasso. {_JRSS} B 67(1), 91–108.",
    "Wang 2019": "Wang, Y., Zou, C., Wang, Z. and Yin, G. (2019). Multiple change-points detection in high "
    "dimension. Random Matrices: Theory and Applications 8, 1950014.",
    "Wang 2022": "Wang, F., Madrid Padilla, O. H., Yu, Y. and Rinaldo, A. (2022). Denoising and change point "
    "localisation in piecewise-constant high-dimensional regression coefficients. Proceedings of the 25th "
    "International Conference on Artificial Intelligence and Statistics, PMLR 151, 4309–4338.",
    "Zou 2014": "Zou, C., Yin, G., Feng, L. and Wang, Z. (2014). Nonparametric maximum likelihood approach "
    "to multiple change-point problems. The Annals of Statistics 42(3), 970–1002.",
}

_DEFAULT = ("Siegmund 2007", "Satterthwaite 1946", "de Jong 1998", "Harvey 1989", "Davies 1987")
_FUSED = ("Wang 2022", "Tibshirani 2005")
_BAI_PERRON = ("Bai 1998", "Bai 2003")
_SEARCHES = {
    "op": ("Jackson 2005",),
    "pelt": ("Killick 2012",),
    "sn": ("Auger 1989",),
    "binseg": ("Scott 1974",),
    "wbs": ("Fryzlewicz 2014",),
    "seedbs": ("Kovács 2023",),
    "not": ("Baranowski 2019",),
}
_OF_METHOD: dict[str, tuple[str, ...]] = {
    **_SEARCHES,
    "auto": _DEFAULT,
    "fixed": (),
    "bai-perron": _BAI_PERRON,
    "dcdp": ("Li 2023",),
    "sic": ("Wang 2019",),
    "sum-max": ("Wang 2019",),
    "supf": ("Andrews 1993",),
    "charcoal": ("Gao 2022",),
    "charcoal-lasso": ("Gao 2022",),
    "fl": _FUSED,
    "flmf": (*_FUSED, "Lin 2017"),
    "flmtf": (*_FUSED, "Lin 2017"),
}
# Where a method's name means something else for one model.
_OF_MODELS_METHOD: dict[tuple[str, str], tuple[str, ...]] = {
    ("MeanChange", "fixed"): ("Chow 1960",),
    ("RegressionChange", "fixed"): ("Chow 1960",),
    ("CustomChange", "auto"): ("Kovács 2023",),
    ("FusedLasso", "auto"): _FUSED,
    **{("DistributionChange", name): (*own, "Zou 2014", "Haynes 2017") for name, own in _SEARCHES.items()},
}
_OF_MODEL = {"GLMChange": ("Nelder 1972",)}
_OF_SETTING = {"fixed": _BAI_PERRON, "continuous": ("Muggeo 2003", "Davies 1987")}
_OF_ADJUSTMENT = {"fdr_bh": ("Benjamini 1995",), "fdr_by": ("Benjamini 2001",), "holm": ("Holm 1979",)}


def citations(subject: str, method: str, settings: Mapping[str, Any], is_test: bool = False) -> list[str]:
    """Return the method's own papers, then those of its options. `subject` starts with the model's name."""
    model = subject.partition(",")[0]
    keys = list(_OF_MODELS_METHOD.get((model, method), _OF_METHOD.get(method, ())))
    if is_test and method == "auto":
        # The tests that shuffle or resample the rows follow no paper.
        keys = [] if model == "CustomChange" or settings.get("draws") else list(_DEFAULT)
    if settings.get("relief") not in (None, 1):
        keys.append("Qian 2025")
    keys += _OF_MODEL.get(model, ())
    keys += [key for name, own in _OF_SETTING.items() if settings.get(name) for key in own]
    keys += _OF_ADJUSTMENT.get(settings.get("adjust", ""), ())
    return [CITATIONS[key] for key in dict.fromkeys(keys)]
