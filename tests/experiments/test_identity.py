from pydantic import create_model

from permsvar.config import config
from permsvar.config.config import Config, make_config
from permsvar.experiments import identity
from permsvar.methods.settings import ModelOptions


def names(settings):
    return identity.run_key(settings, "data", None), identity.output_path(settings)


def test_a_new_key_renames_only_the_runs_that_set_it(monkeypatch):
    before = names(Config())
    model = create_model("Model", __base__=ModelOptions, novelty=(int, 1))
    later = create_model("Later", __base__=Config, model=(model, model()))
    monkeypatch.setattr(config, "KEYS", config.fields_of(later))
    monkeypatch.setattr(identity, "Config", later)
    assert names(later()) == names(later(model={"novelty": 1})) == before
    assert not set(names(later(model={"novelty": 2}))) & set(before)


def test_tracking_renames_no_run():
    assert names(make_config({"tracking.experiment": "other"})) == names(Config())
