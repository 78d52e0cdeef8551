"""Formulas, labels and missing rows, against patsy's own design matrices and plain pandas."""

import pickle
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf

import cpstats as cps

N = 60


def squash(x, by=2):
    return np.tanh(x / by)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.normal(size=N), "x": rng.normal(size=N), "z": rng.uniform(1, 3, N)})
    return frame.assign(k=np.arange(N) % 4, g=np.array(["b", "a", "c"] * (N // 3), dtype=object))


def design(formula, data, **options):
    model = cps.RegressionChange.from_formula(formula, data, **options)
    return pd.DataFrame(model.exog, columns=model.fix([]).params.columns)


def step(index=None):
    return pd.DataFrame({"y": np.repeat([0.0, 9.0], N // 2) + np.cos(np.arange(N) ** 2)}, index)


SAME_AS_PATSY = [
    *("x + z", "0 + x", "x - 1", "-1 + x + g", "g", "0 + g", "x * z", "x * g", "g:x", "g / x", "g * C(k)"),
    *("x:z + x", "x * z - x", "x * g - g", "(x + z + g) ** 2", "(x + z):g", "x + x", "0 + x + 1", "g:C(k)"),
    *("np.log(z) + I(x ** 2)", "I(x - 1e-05)", "C(k, Sum)", "C(g, Treatment('c'))", "I(x > 0)", "squash(x)"),
    *("center(x) + standardize(z)", "bs(z, df=4)", "squash(x, by=3):g", "x + (z - x)", "x + z - (x - z)"),
    *("Q('x') * g", "C(g, levels=['c', 'b', 'a'])"),
]


@pytest.mark.parametrize("right", SAME_AS_PATSY)
def test_the_design_and_its_predictions_are_patsys(right, frame):
    expected = patsy.dmatrix(right, frame, return_type="dataframe")
    expected.columns = [name.replace("Q('x')", "x") for name in expected.columns]
    ours = design(f"y ~ {right}", frame)
    pd.testing.assert_frame_equal(ours, expected, check_like=True, check_column_type=False)
    result = pickle.loads(pickle.dumps(cps.RegressionChange.from_formula(f"y ~ {right}", frame).fix([])))
    new = frame.iloc[[7, 3]].drop(columns="y")
    pd.testing.assert_series_equal(
        result.predict(new), smf.ols(f"y ~ {right}", frame).fit().predict(new), check_names=False
    )


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y ~ .", "Intercept x z k g[T.b] g[T.c]"),
        ("y ~ . - g - 1", "x z k"),
        ("y ~ . - (g + k)", "Intercept x z"),
        ("y ~ (. - g) - k", "Intercept x z"),
        ("y ~ k + (. - k - g)", "Intercept k x z"),
        ("np.log(z) ~ . - g", "Intercept y x k"),
        ("y ~ . - g - k + log(z)", "Intercept x log(z)"),
    ],
)
def test_the_dot_is_every_column_not_otherwise_used(formula, names, frame):
    assert list(design(formula, frame)) == names.split()


def test_several_responses(frame):
    for formula in ("y + np.log(z) ~ 1", ". - x - k - g + np.log(z) ~ 1"):
        model = cps.MeanChange.from_formula(formula, frame)
        np.testing.assert_allclose(model.endog, np.column_stack([frame.y, np.log(frame.z)]))


ODD_NAMES = [
    "unit price",
    "a~b",
    "a+b",
    "it's",
    "class",
    "1",
    "é%",
    "np",
    "C",
    "lag",
    "Sepal.Length",
    "(",
    ".",
]


@pytest.mark.parametrize("name", [*ODD_NAMES, 7, 2.5, "raise SystemExit", "a^b", "_cps0_"], ids=str)
def test_any_name_works_in_the_dot_and_in_backticks(name, frame):
    data = frame[["y", "z"]].rename(columns={"z": name})
    for formula in ("y ~ .", f"y ~ `{name}`"):
        np.testing.assert_array_equal(design(formula, data)[name], frame.z)
    np.testing.assert_array_equal(design(f"y ~ sqrt(`{name}`)", data).iloc[:, 1], np.sqrt(frame.z))
    categories = frame[["y", "g"]].rename(columns={"g": name})
    assert list(design("y ~ .", categories)) == ["Intercept", f"{name}[T.b]", f"{name}[T.c]"]


@pytest.mark.parametrize(
    "columns",
    [
        pd.RangeIndex(2),
        pd.Index([False, True]),
        pd.date_range("2020", periods=2),
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]),
        pd.CategoricalIndex(["a", "b"]),
        pd.interval_range(0, 2),
    ],
    ids=lambda columns: f"{type(columns).__name__}-{columns.dtype}",
)
@pytest.mark.parametrize("model", ["mean", "covariance", "distribution"])
@pytest.mark.filterwarnings("ignore::cpstats.AssumptionWarning")
def test_columns_need_not_be_named_by_text(columns, model):
    values = np.column_stack([step().y, np.cos(np.arange(N) ** 3)])
    result = cps.detect(". ~ 1", pd.DataFrame(values, columns=columns), model=model, n_changes=1)
    np.testing.assert_array_equal(result.model.endog, values)
    assert list(result.resid.columns) == list(columns)
    assert str(result.summary()) and result.to_dict() and len(result.conf_int())


def test_part_of_a_name_is_not_a_name(frame):
    for columns in (pd.MultiIndex.from_product([["2020"], ["a", "b"]]), pd.date_range("2020", periods=2)):
        with pytest.raises(ValueError, match="Unknown column '2020'"):
            cps.detect("`2020` ~ 1", frame[["y", "x"]].set_axis(columns, axis=1))


def test_the_dot_takes_a_column_named_none(frame):
    data = frame[["y", "x"]].set_axis(pd.Index([None, "x"], dtype=object), axis=1)
    np.testing.assert_array_equal(cps.MeanChange.from_formula(". ~ 1", data).endog, data)


def test_arrays_predict_by_name_or_by_position(frame):
    result = cps.RegressionChange(frame.y, frame[["x", "z"]]).fix([])
    for new in ({"z": 2, "x": 1}, pd.DataFrame({"z": [2], "x": [1]}), [1, 2], [[1, 2]]):
        np.testing.assert_allclose(result.predict(new), result.params @ np.array([1, 2]))


def test_names_with_dots_need_no_quotes(frame):
    data = frame.rename(columns={"y": "Sepal.Length", "z": "Petal.Width"})
    ours = design("Sepal.Length ~ np.log(Petal.Width) + Petal.Width:x", data)
    assert list(ours) == ["Intercept", "np.log(Petal.Width)", "Petal.Width:x"]
    np.testing.assert_allclose(ours.iloc[:, 1:], np.column_stack([np.log(frame.z), frame.z * frame.x]))


def test_plain_columns_never_reach_patsy(monkeypatch):
    data = cps.simulate.regression_change(5, p=5000)
    monkeypatch.delattr(patsy, "ModelDesc")
    monkeypatch.delattr(patsy, "design_matrix_builders")
    names = data.columns[1:]
    for right in (".", " + ".join(names), " + ".join(f"`{name}`" for name in names)):
        np.testing.assert_array_equal(
            cps.RegressionChange.from_formula(f"y ~ {right}", data).exog[:, 1:], data[names]
        )


def test_lag_counts_rows_before_any_is_dropped(frame):
    frame.loc[10, "x"] = np.nan
    with pytest.warns(cps.MissingDataWarning, match="Dropped 2 of 57"):
        result = cps.RegressionChange.from_formula("y ~ x + lag(x, 2) + lag(lag(log(z)), k=2)", frame).fix(
            [30]
        )
    expected = pd.concat([frame.x, frame.x.shift(2), np.log(frame.z).shift(3)], axis=1).dropna()
    np.testing.assert_array_equal(result.model.exog[:, 1:], expected)
    assert result.resid.index.equals(expected.index)
    assert result.changes.loc[0, ["position", "last_before", "first_after"]].tolist() == [30, 29, 30]
    np.testing.assert_allclose(result.predict(frame.iloc[40:]).iloc[3:], result.fittedvalues.loc[43:])


def test_trend_is_elapsed_time_and_goes_on_in_new_data():
    days = np.cumsum(np.arange(N) % 3 + 1) - 1
    data = pd.DataFrame({"y": 2.0 * days + 1, "date": pd.Timestamp("2020") + pd.to_timedelta(days, "D")})
    shuffled = data.sample(frac=1, random_state=0)
    np.testing.assert_allclose(design("y ~ trend('weeks')", shuffled, time="date").iloc[:, 1], days / 7)
    result = cps.RegressionChange.from_formula("y ~ trend()", shuffled, time="date").fix([])
    np.testing.assert_allclose(result.predict({"date": ["2021-01-02", "2021-01-01"]}), [735, 733])


TIMES = {
    "years": pd.Index(np.arange(1900, 1900 + N)),
    "unsigned": pd.Index(np.arange(N, dtype="uint8")),
    "floats": pd.Index(1990 + np.arange(N) / 12),
    "nullable": pd.Index(np.arange(N) * 2, dtype="Int64"),
    "dates": pd.date_range("2020", periods=N),
    "zoned": pd.date_range("2020-03-28", periods=N, freq="h", tz="Europe/Paris"),
    "periods": pd.period_range("2000Q1", periods=N, freq="Q"),
    "durations": pd.to_timedelta(np.arange(N), "s"),
    "ordered": pd.CategoricalIndex([f"w{j}" for j in range(N)], [f"w{j}" for j in range(N)], ordered=True),
    "intervals": pd.interval_range(0, N),
}
INDEXES = {
    **TIMES,
    "text": pd.Index([f"r{j}" for j in range(N)]),
    "repeated": pd.Index(np.arange(N) // 7),
    "descending": pd.RangeIndex(N, 0, -1),
    "levels": pd.MultiIndex.from_product([range(N // 4), list("abcd")]),
}


def check_labels(result, labels):
    assert result.changepoints.tolist() == [30]
    assert result.changes["last_before"].tolist() == [labels[29]]
    assert result.changes["first_after"].tolist() == [labels[30]]
    assert list(result.resid.index) == list(labels)
    assert result.to_dict()["changepoints"] == [30]
    assert max(map(len, str(result.summary()).splitlines())) <= 80


@pytest.mark.parametrize("kind", INDEXES)
def test_any_index_labels_the_rows(kind):
    data = step(INDEXES[kind])
    check_labels(cps.detect("y ~ 1", data), data.index)
    check_labels(cps.MeanChange(data.y).fit(), data.index)
    assert (np.diff(design("y ~ trend()", data)["trend()"]) > 0).all()


@pytest.mark.parametrize("kind", TIMES)
def test_any_time_column_sorts_and_labels_the_rows(kind):
    data = step().assign(t=TIMES[kind]).sample(frac=1, random_state=1)
    check_labels(cps.detect(". ~ 1", data, time="t"), TIMES[kind])
    check_labels(cps.detect(". ~ 1", data.set_index("t"), time="t"), TIMES[kind])


@pytest.mark.parametrize("written", [lambda d: d.strftime("%d %b %Y"), lambda d: d.date])
def test_dates_as_text_or_objects_sort_as_dates(written):
    data = step().assign(t=written(TIMES["dates"])).iloc[::-1]
    check_labels(cps.detect("y ~ 1", data, time="t"), TIMES["dates"])


@pytest.mark.parametrize("text", ["string", "category", object])
@pytest.mark.parametrize("number", ["Int64", "Float64", "int64[pyarrow]", object])
def test_nullable_columns_drop_the_rows_that_patsy_would(text, number, frame):
    if number == "int64[pyarrow]":
        pytest.importorskip("pyarrow")
    frame.loc[3, "k"], frame.loc[8, "g"] = np.nan, None
    data = frame.astype({"k": "Int64"}).astype({"k": number, "g": text})
    before = data.copy()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ours = design("y ~ k * g + I(k ** 2)", data)
    assert [(w.category, w.filename) for w in caught] == [(cps.MissingDataWarning, __file__)]
    expected = patsy.dmatrix("k * g + I(k ** 2)", frame, return_type="dataframe").reset_index(drop=True)
    pd.testing.assert_frame_equal(ours, expected, check_like=True, check_column_type=False)
    pd.testing.assert_frame_equal(data, before)


def test_whole_numbers_keep_their_level_names_and_do_not_overflow(frame):
    assert list(design("y ~ C(k)", frame.astype({"k": "Int64"})))[1:] == [f"C(k)[T.{j}]" for j in (1, 2, 3)]
    small = frame.assign(k=(frame.k * 60).astype("uint8"))
    np.testing.assert_array_equal(design("y ~ 0 + I(k ** 2 - 5)", small).iloc[:, 0], (frame.k * 60) ** 2 - 5)
    large = frame.assign(k=frame.k * 10**10, a=frame.x > 0, b=frame.z > 2)
    expected = np.column_stack([frame.k**2 * 1e20, 1 * large.a + large.b])
    np.testing.assert_allclose(design("y ~ 0 + I(k ** 2) + I(a + b)", large), expected)


def test_a_categorical_keeps_its_order_and_loses_unused_levels(frame):
    frame["g"] = pd.Categorical(frame.g, ["c", "never", "a", "b"])
    assert list(design("y ~ g", frame)) == ["Intercept", "g[T.a]", "g[T.b]"]


def test_dropped_rows_shift_neither_positions_nor_dates():
    data = step(TIMES["years"])
    data.iloc[[0, 5, 29, 30, 59]] = np.nan
    with pytest.warns(cps.MissingDataWarning, match="5 of 60 rows .* 'y'"):
        result = cps.detect("y ~ 1", data)
    assert result.changes.loc[0, ["position", "last_before", "first_after"]].tolist() == [31, 1928, 1931]
    assert result.segments[["start", "stop", "nobs"]].to_numpy().tolist() == [[0, 31, 27], [31, 60, 28]]
    np.testing.assert_allclose(result.params.y, [data.y.iloc[:31].mean(), data.y.iloc[31:].mean()])
    with pytest.raises(ValueError, match="missing='drop'"):
        cps.MeanChange(data, missing="raise")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ xx", "Unknown column 'xx'.*Did you mean 'x'"),
        ("y ~ log(w)", "Unknown column 'w'"),
        ("y", "response ~ terms"),
        ("~ x", "response ~ terms"),
        ("y ~ x +", "term is missing"),
        ("y ~ (x", "brackets"),
        ("y ~ `x", "backtick"),
        ("y ~ y", "both sides"),
        ("y ~ .:x", "must stand alone"),
        (". ~ 1", "'g' holds 'b'"),
        ("y + x ~ z", "one response"),
        ("y ~ I(k^2)", r"\*\*"),
        ("y ~ (x + z)^2", r"\*\*"),
        ("y ~ factor(g)", r"C\(x\)"),
        ("y ~ as.factor(g)", r"C\(x\)"),
        ("cbind(y, x) ~ 1", r"a \+ b ~ 1"),
        ("y ~ poly(x, 2)", r"I\(x \*\* 2\)"),
        ("y ~ x * offset(z)", "a term of its own"),
        ("y ~ log10(z)", "Write np.log10"),
        ("y ~ x | g", "detect_by"),
        ("y ~ lag(y, -1)", "1 or more"),
        ("y ~ lag(y, 60)", "leaves none"),
        ("y ~ trend('days')", "needs dates"),
        ("y ~ I(1 / k)", "Infinite"),
        ("y ~ np.log(g)", "np.log"),
        ("y ~ 0", "needs a regressor"),
    ],
)
def test_a_bad_formula_names_its_fault(formula, message, frame):
    with pytest.raises(ValueError, match=message):
        cps.detect(formula, frame)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "k"}, "repeats"),
        ({"time": "Z"}, "Did you mean 'z'"),
        ({"time": ["x"]}, "one column"),
        ({"model": "means"}, "Did you mean 'mean'"),
        ({"method": "PELT"}, "Did you mean 'pelt'"),
        ({"method": "charcoal"}, "for regression"),
        ({"n_change": 1}, "Did you mean 'n_changes'"),
        ({"n_changes": 1.5}, "whole number"),
        ({"n_changes": 60}, "60"),
        ({"min_size": 0}, "min_size must"),
        ({"missing": "omit"}, "'drop', 'raise'"),
        ({"cov_type": "hc1"}, "Did you mean 'HC1'"),
        ({"cov_kwds": {"maxlags": 2}}, "only to cov_type='HAC'"),
    ],
)
def test_a_bad_argument_names_its_fault(options, message, frame):
    with pytest.raises(ValueError, match=message):
        cps.detect("y ~ 1", frame, **options)


def test_an_unseen_category_or_a_missing_column_is_refused(frame):
    result = cps.RegressionChange.from_formula("y ~ x + g", frame).fix([30])
    with pytest.raises(ValueError, match="'d'"):
        result.predict(frame.assign(g="d"))
    with pytest.raises(ValueError, match="Unknown column 'x' in the new data"):
        result.predict(frame[["g"]])
    assert result.predict({"x": [1, np.nan, 1], "g": ["a", "a", None]}).isna().tolist() == [False, True, True]
    assert result.predict(frame.iloc[:0]).empty
    assert result.predict({"x": 1, "g": "a"}).tolist() == [result.params.iloc[1][["Intercept", "x"]].sum()]


@pytest.mark.parametrize(
    "left",
    [
        "y - x",
        "y / z",
        "y * z",
        "y ** 2",
        "-y",
        "y - 1",
        "1 - y",
        "2 * y + 1",
        "y * -1e-3",
        "(y - x)",
        "(y + x) / 2",
        "y - (x + z)",
        "y - x - z",
        "100 * (y / z - 1)",
        "k % 2",
        "y > 0",
    ],
)
def test_arithmetic_on_the_left_is_computed(left, frame):
    np.testing.assert_allclose(
        cps.MeanChange.from_formula(f"{left} ~ 1", frame).endog, 1.0 * frame.eval(left)
    )


def test_brackets_list_computed_responses(frame):
    for left in ("(y - x) + (y / z)", "I(y - x) + I(y / z)", "((y - x) + I(y / z))"):
        model = cps.MeanChange.from_formula(f"{left} ~ 1", frame)
        np.testing.assert_allclose(model.endog, np.column_stack([frame.y - frame.x, frame.y / frame.z]))


@pytest.mark.parametrize(
    "left",
    ["y + x - z", "y - x + z", "y + x / z", "2 * y + x", "y + x + 1", ". - y / z", ". - log(z)", ". - 1"],
)
def test_a_left_side_that_could_mean_either_is_refused(left, frame):
    with pytest.raises(ValueError, match=r"I\("):
        cps.MeanChange.from_formula(f"{left} ~ 1", frame.drop(columns="g"))


def robust_score(x):
    return (x - np.median(x)) / np.ptp(np.asarray(x))


@pytest.mark.parametrize(
    "term",
    [
        "center(U)",
        "standardize(U)",
        "bs(U, df=4)",
        "cr(U, df=3)",
        "te(cr(U, df=3), cr(U ** 2, df=3))",
        "I(U > 0.5)",
        "C(U > 0.5)",
        "np.where(U > 0.5, 1, 0)",
        "robust_score(U)",
        "U.astype(int)",
        "C(pd.qcut(U, 3))",
        "U.gt(0.5)",
        "bs(U, knots=np.quantile(U, [0.5]))",
        "U.rank()",
    ],
)
def test_one_undefined_row_costs_one_row(term, frame):
    frame.loc[17, "z"] = -1.0
    formula = "y ~ " + term.replace("U", "log(z)")
    with pytest.warns(cps.MissingDataWarning, match="Dropped 1 of 60"):
        result = cps.RegressionChange.from_formula(formula, frame).fix([])
    expected = patsy.dmatrix(term.replace("U", "np.log(z)"), frame.drop(17))
    np.testing.assert_allclose(result.model.exog, expected, atol=1e-12)
    np.testing.assert_allclose(result.predict(frame).drop(17), result.fittedvalues)
    assert result.predict(frame.loc[[17]]).isna().all()


@pytest.mark.filterwarnings("ignore::cpstats.MissingDataWarning")
@pytest.mark.parametrize("term", ["z.diff()", "z.shift(1)", "z.rolling(3).mean()", "z.cumsum()", "z.ffill()"])
def test_a_term_sees_the_rows_that_are_dropped(term, frame):
    frame.loc[10, "x"] = frame.loc[30, "z"] = np.nan
    expected = eval(term, {"z": frame.z})[frame.x.notna()].dropna()
    np.testing.assert_array_equal(design(f"y ~ x + {term}", frame)[term], expected)


@pytest.mark.filterwarnings("ignore::cpstats.MissingDataWarning")
@pytest.mark.parametrize("right", ["b:x", "b * g", "C(b)", "I(~b)", "C(k)", "C(k // 2)", "C(m.dt.month)"])
def test_a_gap_changes_neither_coding_nor_names(right, frame):
    whole = frame.assign(b=frame.z > 2, m=pd.period_range("2010-01", periods=N, freq="M"))
    expected = design(f"y ~ {right}", whole.drop(3))
    for kinds in ({"b": "boolean", "k": "Int64"}, {"b": object, "k": object, "m": object}):
        gappy = whole.astype(kinds)
        gappy.loc[3, ["b", "k", "m"]] = None
        pd.testing.assert_frame_equal(design(f"y ~ {right}", gappy), expected)


@pytest.mark.parametrize("right", ["C(t)", "x + C(t):x", "x:t", "I(t)", "C(trend())"])
@pytest.mark.parametrize("kind", ["periods", "dates"])
def test_a_dummy_for_every_row_is_refused(right, kind, frame):
    with pytest.raises(ValueError, match=r"trend\(\)"):
        cps.detect(f"y ~ {right}", frame.assign(t=TIMES[kind]), time="t")
