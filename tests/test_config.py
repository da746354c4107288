import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from permsvar.cli.flags import is_offered
from permsvar.config.config import KEYS, Config, bundled_folder, load_config, make_config
from permsvar.config.yamlfile import dump_yaml, parse_yaml
from permsvar.core.errors import InputError

TEXT = "seed_everything: 7\ndata:\n  max_lag: 5\n  exclude: [Größe]\nmodel:\n  lambda_0: 1e-2\n"


def load(tmp_path, content, **overrides):
    path = tmp_path / "config.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(path, overrides)


@pytest.mark.parametrize("name", ["synthetic", "causalriver", "it_monitoring", "swat", "table"])
def test_bundled_configs_load_by_any_spelling_from_any_directory(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = load_config(name)
    assert (config.data.name, config.model.method) == (name, "refined" if name == "table" else "smooth")
    assert config == load_config(f"{name}.yaml") == load_config(f"configs/{name}.yaml")


def test_settings_for_one_method_hold_for_it_alone_and_yield_to_overrides(tmp_path):
    own = "{data: {resample: 1h, max_lag: 6}, model: {non_negative: true}}"
    (tmp_path / "rivers.yaml").write_text(f"by_method: {{refined: {own}}}")

    def physics(**overrides):
        config = load_config(tmp_path / "rivers.yaml", overrides)
        return config.data.resample, config.data.max_lag, config.model.non_negative

    assert physics() == ("1h", 6, True)
    assert physics(**{"data.max_lag": 2}) == ("1h", 2, True)
    assert physics(**{"model.method": "paper"}) == (1, 3, False)


def test_a_missing_file_is_not_replaced_by_a_bundled_namesake(tmp_path):
    with pytest.raises(InputError, match="no config file"):
        load_config(tmp_path / "synthetic.yaml")


def test_overrides_win_and_leave_the_rest(tmp_path):
    config = load(tmp_path, TEXT, **{"data.max_lag": "auto", "seed_everything": 0})
    settings = config.fit_settings()
    assert (settings.max_lag, settings.seed, settings.model.lambda_0) == ("auto", 0, 0.01)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "\t\n"),
        f"---\n{TEXT}knowledge:\n",
        "seed_everything: 7\ndata.max_lag: 5\ndata.exclude: [Größe]\nmodel.lambda_0: 0.01",
    ],
)
def test_files_as_editors_save_them(content, tmp_path):
    config = load(tmp_path, content)
    assert (config.seed_everything, config.data.max_lag, config.model.lambda_0) == (7, 5, 0.01)
    assert config.data.exclude == ("Größe",)


def test_column_names_that_yaml_would_convert_stay_text(tmp_path):
    config = load(tmp_path, "data:\n  columns: [NO, on, 010, 12:30, 2024-01-01, 1_000, 42]")
    assert config.data.columns == ("NO", "on", "010", "12:30", "2024-01-01", "1_000", "42")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("data:\n  max_lg: 3", "Did you mean 'data.max_lag'"),
        ("model:\n  max_lag: 3", "Did you mean 'data.max_lag'"),
        ("modle:\n  method: paper", "Did you mean 'model'"),
        ("data:\n  max_lag: -1", "-1 for data.max_lag"),
        ("data:\n  max_lag: 2.5", "integer"),
        ("data:\n  max_lag: true", "should be a number"),
        ("model:\n  method: best", "refined, smooth, paper"),
        ("model:\n  lambda_0: nan", "model.lambda_0"),
        ("model: paper", "is a section"),
        ("knowledge:\n  forbid: [a, b]", "knowledge.forbid"),
        ("data:\n  max_lag: 3\n  max_lag: 4", "line 3.*'max_lag' is given twice"),
        ("data:\n  max_lag: 3\ndata.max_lag: 4", "given twice"),
        ("data:\n\tmax_lag: 3", "line 2.*tabs"),
        ("version:\xa01\ndata:\n  max_lag: 3", "no-break"),
        ("data:\n  subset: flood", "data.name is synthetic"),
        ("by_method: {refind: {data.max_lag: 1}}", "'refind', which is no method"),
        ("by_method: {paper: {data.max_lg: 1}}", "Did you mean 'data.max_lag'"),
        ("by_method: [paper]", "by_method should"),
        ("data: [1", "not valid YAML"),
        ("seed_everything: !!python/name:os.getcwd", "not valid YAML"),
        ("", "is empty"),
        ("- 1", "holds no keys"),
        ("version: 2\nnew_key: 1", "Upgrade"),
        (TEXT.encode("cp1252"), "UTF-8"),
        (b"a: \x00", "UTF-8"),
    ],
)
def test_a_bad_file_gets_one_line(content, message, tmp_path):
    with pytest.raises(InputError, match=message) as caught:
        load(tmp_path, content)
    assert "\n" not in str(caught.value)


@given(st.lists(st.text() | st.sampled_from(["1e3", "no", "010", "null", "", "<<", "1.0"])))
def test_written_text_reads_back_with_our_reader_and_the_usual_one(names):
    text = dump_yaml({"names": names})
    assert parse_yaml(text) == yaml.safe_load(text) == {"names": names}


def test_a_written_config_is_the_same_config():
    config = make_config({"knowledge.signs": [["a", "1", 2, "-"]], "data.resample": "3h", "model.lambda_0": 1e-7})
    assert Config.model_validate(parse_yaml(dump_yaml(config.model_dump(mode="json")))) == config


def test_the_manual_lists_every_key():
    docs = bundled_folder().parent / "docs"
    page = "".join((docs / name).read_text(encoding="utf-8") for name in ("configuration.md", "paper-method.md"))
    assert [key for key in KEYS if (f"| `{key}` |" in page) != is_offered(key)] == []
