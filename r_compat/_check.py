"""Picks the adapter of an R package and gathers its report."""

import importlib
from typing import Any

import numpy as np

import cpstats
from cpstats.core.options import check_choice
from r_compat._report import DEFAULTS, CrossCheck, Findings, Row
from r_compat._session import Answer, Run, runner

# The kinds of model that each package can check.
PACKAGES = {
    "strucchange": ("mean", "regression"),
    "glmnet": ("regression",),
    "glasso": ("covariance",),
    "changepoint": ("mean", "covariance"),
    "changepoint.np": ("distribution",),
    "changepoints": ("mean", "regression"),
    "charcoal": ("regression",),
    "genlasso": ("fused",),
    "InspectChangepoint": ("mean",),
    "mbreaks": ("mean", "regression"),
    "segmented": ("regression", "glm"),
}


def cross_check(result: "cpstats.ChangeResult | cpstats.FusedResult", package: str) -> CrossCheck:
    """Solve the problem of `result` again in an R package, and compare the answers.

    Parameters
    ----------
    result : ChangeResult or FusedResult
        From `fit` or `detect`. One from `fix` is checked as a claim that its changes are the best.
    package : str
        "strucchange", "mbreaks", "segmented", "glmnet", "glasso", "changepoint", "changepoint.np",
        "changepoints", "charcoal", "genlasso" or "InspectChangepoint".

    Raises
    ------
    RUnavailableError
        If R, rpy2 or the package is missing.
    ValueError
        If the package cannot state this problem.
    RuntimeError
        If the package fails on it.

    Examples
    --------
    >>> import cpstats as cps
    >>> import r_compat
    >>> data = cps.simulate.mean_change(100, [60], jump=3)
    >>> result = cps.detect("y ~ 1", data, method="sn", n_changes=1, min_size=15)
    >>> r_compat.cross_check(result, "strucchange").agrees
    True
    """
    check_choice("package", package, PACKAGES)
    return check_with(result, package, runner(package))


def _add_defaults(result: Any, package: str, adapter: Any, run: Run, findings: Findings) -> None:
    """Show what a user of R would find who gave the package the data and nothing else."""
    if not hasattr(adapter, "defaults"):
        findings.notes.append(f"{package} has no answer by default: its penalty must be chosen.")
        return
    answer = adapter.defaults(result, run)
    if "failure" in answer:
        findings.notes.append(f"With its own defaults {package} stops: {answer['failure'][0]}")
        return
    ours, theirs = (
        result.changepoints,
        result._data.positions[np.sort(answer["changepoints"]).astype(np.int64)],
    )
    distance = float(np.abs(ours - theirs).max(initial=0)) if len(ours) == len(theirs) else np.nan
    findings.rows.append(Row(DEFAULTS, ours, theirs, distance))
    findings.notes.append(
        f"{DEFAULTS} are {answer['call'][0]}, {adapter.ABOUT_DEFAULTS}. That row is not judged, and its "
        "difference is in rows."
    )


def _refuse_structure(result: Any, package: str) -> None:
    """Refuse a package that would be handed the rows alone, and so solve another problem."""
    family, structure = result._problem.family, result._problem.structure
    if structure.bend is not None:
        able = "segmented"
    else:
        able = "mbreaks" if family.name != "glm" and structure.edges is None else ""
    if package != able:
        advice = f"Use {able!r}." if able else "No package here can, unless continuous=True."
        raise ValueError(f"{package} cannot state a {family.described}. {advice}")


def check_with(result: Any, package: str, run: Run) -> CrossCheck:
    """As `cross_check`, with R's answers from `run`."""
    if not isinstance(result, cpstats.ChangeResult | cpstats.FusedResult):
        raise ValueError(
            f"cross_check takes the result of fit(), fix() or detect(); got a {type(result).__name__}."
        )
    kind = "fused" if isinstance(result, cpstats.FusedResult) else result._problem.family.name
    if isinstance(result, cpstats.ChangeResult) and result._problem.structure is not None:
        _refuse_structure(result, package)
    if kind not in PACKAGES[package]:
        able = ", ".join(repr(name) for name, kinds in PACKAGES.items() if kind in kinds)
        advice = f"Use one of {able}." if able else "No R package knows your own model."
        raise ValueError(f"{package} cannot check a {kind} model. {advice}")
    answers: list[Answer] = []

    def remembering(name: str, /, **values: Any) -> Answer:
        answers.append(run(name, **values))
        return answers[-1]

    adapter = importlib.import_module(f"r_compat._adapters.{package.replace('.', '_').lower()}")
    findings: Findings = adapter.check(result, remembering)
    _add_defaults(result, package, adapter, remembering, findings)
    findings.notes += [f"R warned: {text}" for answer in answers for text in answer["warnings"]]
    calls = [call for answer in answers for call in answer.get("call", ())]
    subject = f"{result._subject}, method {result.method}"
    return CrossCheck(package, answers[0]["version"][0], subject, findings, calls)
