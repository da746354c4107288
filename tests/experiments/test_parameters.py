import pytest

from permsvar.baselines import BASELINES
from permsvar.config.config import make_config
from permsvar.core.runtime import Runtime
from permsvar.datasets import published
from permsvar.datasets.sources import load_dataset
from permsvar.experiments.parameters import METHOD_KEYS, StepLimits, used_settings
from permsvar.fitting import fit_graph
from permsvar.methods import paper
from permsvar.methods.settings import METHODS, ModelOptions
from permsvar.simulation.svar import simulate_svar


def used(values, section, ranks=1):
    found = used_settings(make_config(values), ranks)
    return {key.removeprefix(f"{section}."): value for key, value in found.items() if key.startswith(f"{section}.")}


def test_each_method_and_model_key_has_its_entry():
    assert set(METHOD_KEYS) == set(METHODS) - set(BASELINES)
    general = {"method", "non_negative", "size_prior", "class_path", "init_args"}
    assert set(ModelOptions.model_fields) - set().union(*METHOD_KEYS.values()) == general


@pytest.mark.parametrize(
    ("values", "present", "absent"),
    [
        ({}, "model.restarts data.n_vars", "model.lambda_0 model.batch_size trainer.precision data.noise data.max_gap"),
        ({"model.method": "var"}, "model.size_prior", "model.sparsity model.threshold trainer.accelerator"),
        ({"model.method": "paper"}, "model.threshold", "model.sparsity model.lag_growth trainer.max_steps"),
        ({"model.method": "paper", "model.penalty": "lag"}, "model.lag_growth", "model.degrees_of_freedom"),
        ({"model.method": "paper", "trainer.max_steps": 9}, "trainer.max_steps", "model.polish_steps"),
        ({"model.method": "smooth"}, "model.restarts trainer.precision", "model.polish_steps model.learning_rate"),
        ({"model.method": "nonlinear"}, "model.sparsity", "model.restarts model.gumbel_noise"),
        ({"model.method": "nonlinear", "model.order_from": "sinkhorn"}, "model.gumbel_noise", "model.patience"),
        ({"model.polish_steps": 5, "trainer.max_steps": 9}, "model.lambda_0", "model.threshold trainer.max_steps"),
        ({"data.system": "svar"}, "data.density data.noise data.max_lag", "data.root"),
        ({"data.name": "table", "data.max_lag": "auto"}, "data.max_gap", "data.max_lag data.n_vars data.time_column"),
    ],
)
def test_only_what_the_run_reads_is_a_parameter(values, present, absent):
    assert set(used_settings(make_config(values))) & set(f"{present} {absent}".split()) == set(present.split())


def test_a_named_modules_options_win():
    model = {"class_path": "permsvar.models.SVARModule", "init_args": {"options": {"penalty": "lag"}}}
    assert used({"model": model}, "model").items() >= {"method": "paper", "penalty": "lag", "lag_growth": 1}.items()


def test_defaults_that_stand_for_a_value_show_it():
    assert used({"seed_everything": 7}, "data")["seed"] == 7
    assert used({"data.name": "causalriver"}, "data")["subset"] == "flood"
    values = {"model.method": "cmlp", "trainer": {"accelerator": "auto", "devices": "auto", "precision": "16-mixed"}}
    trainer = used(values, "trainer", ranks=2)
    assert trainer.pop("accelerator") != "auto"
    assert trainer.items() >= {"devices": 2, "strategy": "ddp", "precision": "32-true"}.items()


@pytest.mark.parametrize(
    "data", [{"name": "it_monitoring"}, {"name": "causalriver"}, {"name": "causalriver", "subset": "bavaria"}], ids=str
)
def test_reading_parameters_are_those_that_the_reader_got(data, monkeypatch):
    def read(path, options, observer):
        raise InterruptedError(options.model_dump(mode="json"))

    for name in ("fetch", "fetch_members", "read_networks"):
        monkeypatch.setattr(published, name, lambda *_: [None])
    monkeypatch.setattr(published, "read_series", read)
    with pytest.raises(InterruptedError) as stop:
        load_dataset(make_config({"data": data}).data)
    got, shown = stop.value.args[0], used({"data": data}, "data")
    assert shown.get("step") == got["step"]
    assert shown.get("max_gap", 10**9) == got["max_gap"]


def test_the_polish_shows_the_options_and_steps_that_it_trained_with(monkeypatch):
    modules, real, limits = [], paper.train, {}
    monkeypatch.setattr(paper, "train", lambda module, *a, **k: modules.append(module) or real(module, *a, **k))
    values = {"model": {"polish_steps": 3, "standardize": False, "resamples": 0}, "trainer.max_steps": 9}
    config, series = make_config(values), simulate_svar(n_vars=3, n_rows=200, max_lag=1, density=0.3).series
    fit_graph(series, config.fit_settings(), Runtime(StepLimits(limits.update), trainer=config.trainer))
    shown, trained = used(values, "model"), modules[0].options.model_dump()
    assert {key: value for key, value in shown.items() if trained.get(key, value) != value} == {"start": "search"}
    assert limits == {"trainer.max_steps": 3}


def test_a_later_stage_with_another_limit_has_its_own_parameter():
    found = {}
    limits = StepLimits(found.update)
    for stage, steps in [("order", 2000), ("train", 400)]:
        limits.step_limit(stage, steps)
    assert found == {"trainer.max_steps": 2000, "trainer.max_steps.train": 400}
