import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from sklearn.utils.estimator_checks import check_estimator
from sklearn.utils.validation import check_is_fitted

from permsvar import InputError, PermSVAR
from permsvar.core import limits
from permsvar.simulation.svar import simulate_svar

VALUES = simulate_svar(n_vars=5, n_rows=400, density=0.2).series.values


def test_scikit_learn_conventions():
    model = PermSVAR(2, forbid=[(0, 1)])
    assert clone(model).get_params() == model.get_params()
    with pytest.raises(NotFittedError):
        check_is_fitted(model)
    with pytest.raises(NotFittedError):
        _ = model.graph_
    assert model.fit(pd.DataFrame(VALUES, index=list(map(str, range(400))))) is model
    assert model.feature_names_in_.tolist() == list("01234")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).graph_.edges, model.graph_.edges)
    model.set_params(max_lag=1, forbid=None).fit(VALUES[:, :3])
    assert (model.n_features_in_, model.max_lag_, len(model.graph_.order)) == (3, 1, 3)


def test_a_fit_is_quiet_and_leaves_no_trace(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    values = VALUES.copy()
    PermSVAR().fit(values)
    assert tuple(capfd.readouterr()) == ("", "")
    assert not list(tmp_path.iterdir())
    assert (values == VALUES).all()


@pytest.mark.parametrize(
    ("parameters", "rows", "message"),
    [
        ({"max_lag": -1}, 400, "max_lag"),
        ({"method": "best"}, 400, "choose one of"),
        ({"options": {"resample": 3}}, 400, "resample"),
        ({"options": {"sparsity": 3}}, 400, "argument of PermSVAR"),
        ({"max_lag": 10}, 15, "too few rows for max_lag 10"),
        ({"max_lag": 10**9}, 400, "too few rows"),
        ({}, 8, "too few rows"),
    ],
)
def test_bad_input_gets_one_line(parameters, rows, message):
    with pytest.raises(InputError, match=message) as error:
        PermSVAR(**parameters).fit(VALUES[:rows])
    assert "\n" not in str(error.value)


def test_a_job_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "available_bytes", lambda: 10**9)
    with pytest.raises(InputError, match=r"need about 3\.2 GB.*reduce max_lag"):
        PermSVAR(99).fit(np.random.default_rng(0).normal(size=(400, 100)))


def test_the_size_prior_changes_the_ranking_and_not_the_edges():
    values = VALUES + np.array([10, 10, 1e5, 10, 10])
    plain, sized = (PermSVAR(3, options={"size_prior": value}).fit(values).graph_ for value in (False, True))
    assert set(sized.summary.nlargest(4, "score").effect) == {"x2"}
    assert sorted(plain.edges.weight) == sorted(sized.edges.weight)


def test_scikit_learn_does_not_take_it_for_a_transformer():
    rows = np.random.default_rng(0).exponential(size=(100, 2))
    pipeline = make_pipeline(MaxAbsScaler(), PermSVAR(1, transform="log")).set_output(transform="pandas")
    assert pipeline.fit(rows)[-1].graph_._model.scale.transform == "log"
    assert clone(pipeline[-1].set_params(transform="rank")).get_params()["transform"] == "rank"


def test_passes_the_estimator_checks():
    results = check_estimator(PermSVAR(), on_fail=None)
    assert {row["check_name"]: str(row["exception"]) for row in results if row["status"] == "failed"} == {}
