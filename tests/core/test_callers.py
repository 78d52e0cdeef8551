"""Warnings point at the user's line, and every backend of joblib gives the same answers."""

import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest

import cpstats as cps
from cpstats.core.parallel import Parcel, run_tasks


def test_warnings_point_at_the_users_line():
    noise = np.random.default_rng(0).normal(size=(600, 3))
    frame = pd.DataFrame(noise, columns=list("yab")).rolling(4).mean()
    for call in (
        lambda: cps.detect("y ~ 1", frame, method="pelt", n_changes=1),
        lambda: cps.MeanChange(frame.y).test("supf"),
        lambda: cps.FusedLasso(frame.y).fit("fl", tv=9),
        lambda: cps.detect_nodewise(frame),
        lambda: cps.detect_by("y ~ 1", frame.assign(g=np.arange(600) // 300), "g"),
        lambda: frame.pipe(cps.MeanChange),
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call()
        assert {(w.filename, w.lineno) for w in caught} == {(__file__, call.__code__.co_firstlineno)}


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_every_backend_returns_the_answers_in_order(backend):
    data = pd.concat(cps.simulate.mean_change(60, [20 + g], jump=9, seed=g).assign(g=g) for g in range(3))
    alone = cps.detect_by("np.cbrt(y) ~ 1", data, "g")
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert list(run_tasks(lambda j: -j, range(0, -150, -1), label="")) == list(range(150))
        pd.testing.assert_frame_equal(cps.detect_by("np.cbrt(y) ~ 1", data, "g").changes, alone.changes)


def test_a_parcel_is_packed_only_to_travel_and_unpacked_only_when_opened(monkeypatch):
    value = {"square": lambda x: x * x}
    assert Parcel(value).open() is value
    sent = pickle.dumps(pickle.loads(pickle.dumps(Parcel(value))))
    parcel, loads, opened = pickle.loads(sent), pickle.loads, []
    monkeypatch.setattr(pickle, "loads", lambda packed: opened.append(packed) or loads(packed))
    assert parcel.open()["square"](3) == 9
    assert parcel.open() is parcel.open()
    assert len(opened) == 1
