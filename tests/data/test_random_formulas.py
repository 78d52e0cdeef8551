"""Seeded random formulas over columns of every type, against patsy and R on plain copies of the data."""

import pickle
import shutil
import subprocess
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import pytest
from r_support import absent

import cpstats as cps

pytestmark = pytest.mark.filterwarnings("ignore::cpstats.MissingDataWarning")

N = 150
TYPES = {
    "x": [float, "Float64", "double[pyarrow]", object, "float32"],
    "z": [float, "Float64", "decimal"],
    "k": ["Int64", "UInt8", "int16[pyarrow]", object],
    "b": ["boolean", "bool[pyarrow]", object],
    "g": [object, "string", "category", "string[pyarrow]", "large_string[pyarrow]"],
    "d": ["datetime64[s]", "period", "date", "zoned", "timestamp[ms][pyarrow]", "text"],
}
# Each as we write it, as R does, and as plain pandas computes it with NaN in the gaps.
NUMBERS = {
    "x": ("x", lambda f: f.x),
    "z": ("z", lambda f: f.z),
    "k": ("k", lambda f: f.k),
    "log(x)": ("log(x)", lambda f: np.log(f.x.where(f.x > 0))),
    "I(k ** 2 - z)": ("I(k^2 - z)", lambda f: f.k**2 - f.z),
    "I(b + b)": ("I(b + b)", lambda f: 2 * f.b),
    "center(sqrt(x))": ("scale(sqrt(x), scale = FALSE)", lambda f: f.x**0.5 - (f.x**0.5).mean()),
    "standardize(z, ddof=1)": ("scale(z)", lambda f: (f.z - f.z.mean()) / f.z.std()),
    "I(z - np.median(z))": ("I(z - median(z, na.rm = TRUE))", lambda f: f.z - f.z.median()),
    "z.diff()": ("I(z - back(z, 1))", lambda f: f.z.diff()),
    "x.shift(2)": ("back(x, 2)", lambda f: f.x.shift(2)),
    "lag(k)": ("back(k, 1)", lambda f: f.k.shift()),
    "np.where(b, x, z)": ("ifelse(b, x, z)", lambda f: f.x.where(f.b == 1, f.z).where(f.b.notna())),
    "x.fillna(0)": ("replace(x, is.na(x), 0)", lambda f: f.x.fillna(0)),
}
CATEGORIES = {
    "g": ("g", lambda f: f.g),
    "C(k)": ("factor(k)", lambda f: f.k),
    "I(b)": ("I(b)", lambda f: f.b),
    "I(z > 2)": ("I(z > 2)", lambda f: (1.0 * (f.z > 2)).where(f.z.notna())),
    "I(lag(g) == 'a')": (
        "I(back(g, 1) == 'a')",
        lambda f: (1.0 * (f.g == "a")).where(f.g.notna()).shift(),
    ),
    "C(d.dt.quarter)": ("quarters", lambda f: f.d.dt.quarter),
}
RESPONSES = {
    "y": lambda f: f.y,
    "y - x": lambda f: f.y - f.x,
    "y / z": lambda f: f.y / f.z,
    "(y + x) / 2": lambda f: (f.y + f.x) / 2,
    "-y * k": lambda f: -f.y * f.k,
}
FACTORS = NUMBERS | CATEGORIES


def typed(column, kind):
    if column.name == "d":
        special = {
            "period": lambda: column.dt.to_period("D"),
            "date": lambda: column.dt.date,
            "zoned": lambda: column.dt.tz_localize("Asia/Tokyo"),
            "text": lambda: column.dt.strftime("%Y-%m-%d"),
        }
        return special[kind]() if kind in special else column.astype(kind)
    if kind == "decimal":
        return column.map(Decimal, na_action="ignore")
    column = column.astype({"k": "Int64", "b": "boolean"}.get(column.name, column.dtype)).astype(kind)
    numpy = getattr(column.dtype, "numpy_dtype", None)
    return column.astype(numpy) if kind in ("UInt8", "boolean") and not column.hasnans else column


class Case:
    """A formula, its data in plain floats and text, and the same data in other types and out of order."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        plain = pd.DataFrame(
            {
                "y": rng.normal(size=N),
                "x": np.round(rng.normal(2, 1, N) * 1024 + 0.5) / 1024 + 2.0**-11,
                "z": rng.uniform(1, 3, N),
                "k": rng.integers(1, 4, N).astype(float),
                "b": rng.integers(0, 2, N).astype(float),
                "g": pd.Series(rng.choice(list("abc"), N), dtype=object),
                "d": pd.date_range("2020", periods=N, freq="5D"),
            }
        )
        self.plain = plain.mask(rng.random(plain.shape) < 0.03 * (seed % 2))
        kinds = {name: options[rng.integers(len(options))] for name, options in TYPES.items()}
        columns = {name: typed(self.plain[name], kind) for name, kind in kinds.items()}
        self.data = self.plain.assign(**columns, t=np.arange(N)).sample(frac=1, random_state=seed)
        self.response = str(rng.choice(list(RESPONSES)))
        self.factors = [str(f) for f in rng.choice(list(FACTORS), 4, replace=False)]
        shapes = ["{0} + {1}", "{0} * {1}", "{0} / {1}", "{0} + {0}:{1}", "({0} + {1}) * {2}"]
        shapes += ["({0} + {1} + {2}) ** 2", "{0} * {1} - {0}:{1}", "{0} + ({1} + {2} - {1})", "{0}:{1}"]
        self.shape = str(rng.choice(shapes)) + str(rng.choice(["", " + {3}"]))
        self.shape += str(rng.choice(["", "", " - 1", " + 0", " + -1"]))
        self.formula = f"{self.response} ~ {self.shape.format(*self.factors)}"

    def fit(self):
        return cps.RegressionChange.from_formula(self.formula, self.data, time="t").fix([])


def assert_same_span(ours, theirs, formula):
    ranks = [np.linalg.matrix_rank(x, tol=1e-7) for x in (ours, theirs, np.hstack([ours, theirs]))]
    assert len(set(ranks)) == 1, formula


@pytest.mark.parametrize("seed", range(120))
def test_the_design_is_patsys_and_predict_gives_the_fitted_values(seed):
    case = Case(seed)
    names = [f"f{j}" for j in range(4)]
    values = pd.DataFrame(
        {name: FACTORS[f][1](case.plain) for name, f in zip(names, case.factors, strict=True)}
    )
    codes = [f"C({n})" if f in CATEGORIES else n for n, f in zip(names, case.factors, strict=True)]
    values["y"] = RESPONSES[case.response](case.plain)
    # patsy keeps the intercept of "x + -1", which R and its own manual do not.
    right = case.shape.replace("+ -1", "- 1").format(*codes)
    y, x = patsy.dmatrices(f"y ~ {right}", values, return_type="dataframe")

    result = pickle.loads(pickle.dumps(case.fit()))
    assert result.resid.index.tolist() == y.index.tolist(), case.formula
    np.testing.assert_allclose(result.model.endog, y["y"])
    ours = result.model.exog
    assert ours.shape == x.shape, case.formula
    distances = np.abs(ours[:, :, None] - x.to_numpy()[:, None, :]).max(axis=0)
    assert distances.min(axis=0).max() < 1e-9 and distances.min(axis=1).max() < 1e-9, case.formula

    # Half of the rows would give other means and medians, if these were not remembered.
    late = case.data[case.data.t >= N // 2].drop(columns="y")
    fitted = result.fittedvalues.loc[N // 2 + 2 :]
    np.testing.assert_allclose(result.predict(late).loc[fitted.index], fitted, atol=1e-7)


@pytest.mark.r
def test_the_rows_and_the_span_of_the_design_are_rs(tmp_path):
    if not shutil.which("Rscript"):
        absent("R is not installed.")
    cases, script = (
        [Case(seed) for seed in range(1000, 1080)],
        ["back <- function(x, k) c(rep(NA, k), head(x, -k))"],
    )
    # R drops the incomplete rows even of a variable that the formula takes out again.
    cases = [case for case in cases if "- {1})" not in case.shape]
    for j, case in enumerate(cases):
        table = case.plain.assign(quarters=case.plain.d.dt.quarter.map("Q{}".format, na_action="ignore"))
        table.to_csv(tmp_path / f"{j}.csv", index=False, na_rep="NA")
        right = case.shape.replace("**", "^").format(*(FACTORS[f][0] for f in case.factors))
        script += [
            f"data <- transform(read.csv('{j}.csv'), b = b == 1)",
            f"frame <- model.frame({case.response} ~ {right}, data)",
            "both <- cbind(model.response(frame), model.matrix(terms(frame), frame))",
            f"write.csv(both, '{j}.out')",
        ]
    (tmp_path / "run.R").write_text("\n".join(script))
    subprocess.run(["Rscript", "run.R"], cwd=tmp_path, check=True, capture_output=True)
    for j, case in enumerate(cases):
        result, theirs = case.fit(), pd.read_csv(tmp_path / f"{j}.out", index_col=0)
        assert (result.resid.index + 1).tolist() == theirs.index.tolist(), case.formula
        np.testing.assert_allclose(result.model.endog, theirs.iloc[:, 0])
        assert_same_span(result.model.exog, theirs.iloc[:, 1:].to_numpy(), case.formula)
