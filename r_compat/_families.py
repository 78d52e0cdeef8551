"""GLM families and links, between statsmodels' names and R's."""

from typing import Any

from cpstats.stats.glm_response import GLMResponse

# statsmodels' class, and R's name.
_FAMILIES = {
    "Gaussian": "gaussian",
    "Poisson": "poisson",
    "Binomial": "binomial",
    "Gamma": "Gamma",
    "InverseGaussian": "inverse.gaussian",
    "NegativeBinomial": "negative.binomial",
}
_LINKS = {
    "Identity": "identity",
    "Log": "log",
    "Logit": "logit",
    "Probit": "probit",
    "Cauchy": "cauchit",
    "CLogLog": "cloglog",
    "Sqrt": "sqrt",
    "InversePower": "inverse",
    "InverseSquared": "1/mu^2",
}


def family_in_r(response: GLMResponse) -> dict[str, Any]:
    """Return R's `family` and `link`, and a negative binomial's `theta`."""
    family, link = type(response.family).__name__, type(response.family.link).__name__
    if family not in _FAMILIES or link not in _LINKS:
        raise ValueError(f"R's glm has no {family} family with the {link} link.")
    theta = {"theta": 1 / response.alpha} if response.alpha else {}
    return {"family": _FAMILIES[family], "link": _LINKS[link], **theta}


def family_from_r(family: str, link: str, theta: float | None = None) -> Any:
    """Return the statsmodels family for one of R's."""
    from statsmodels.genmod import families

    def class_of(name: str, table: dict[str, str], what: str) -> str:
        if name not in table.values():
            raise ValueError(f"The {what} {name!r} is not available. Use one of {', '.join(table.values())}.")
        return next(key for key, value in table.items() if value == name)

    kind = getattr(families, class_of(family, _FAMILIES, "family"))
    own = {} if theta is None else {"alpha": 1 / theta}
    return kind(getattr(families.links, class_of(link, _LINKS, "link"))(), **own)
