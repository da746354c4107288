"""Every example in the manual runs, and every link in it leads somewhere."""

import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from permsvar.cli.main import main
from permsvar.experiments.study import load_study

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
#: What makes an example quick, by a word in it.
SHRINK = {
    "scorer.yaml": "--scorer.systems 20 --scorer.epochs 1 --scorer.networks 1 --data.root nowhere",
    "--subgraphs": "--samples 2 --methods var",
    "benchmark --data": "--seeds 0 --methods var",
    "method paper": "--trainer.max_steps 20",
    "train --config synthetic": "--data.n_vars 4 --data.n_rows 300 --tracking.enabled false",
    "sweep --config synthetic": "--data.n_vars 4 --data.n_rows 300 --trainer.max_steps 20",
}
#: These start a server or further processes, which tests/cli and tests/training do. Here they run up to that point.
STARTERS = {"permsvar ui": "cli.ui.serving", "--trainer.devices": "cli.console.run_and_show"}
CLASSES = """
from lightning.pytorch import Callback
from permsvar.datamodules import TableDataModule
from permsvar.models import SmoothSVARModule

class Plant(TableDataModule):
    def __init__(self, site, **keys):
        super().__init__(**keys | {"path": "plant.csv"})

class Stiffer(SmoothSVARModule):
    def __init__(self, stiffness):
        super().__init__()
"""


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.DOTALL | re.MULTILINE)
    return {name: found for name, path in PAGES.items() if (found := pattern.findall(path.read_text("utf-8")))}


LINES = dict.fromkeys(
    shlex.join(shlex.split(line, comments=True)).replace("python train.py", "permsvar train")
    for page in blocks("bash").values()
    for line in "".join(page).replace("\\\n", "").splitlines()
)


@pytest.fixture(autouse=True)
def plant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    values = np.random.default_rng(0).normal(size=(300, 4))
    values[1:, 1:] += values[:-1, :-1]
    frame = pd.DataFrame(values, columns=["rain", "pump", "flow", "level"])
    frame.assign(inflow=frame.pop("rain"), outflow=values[::-1, 1], rain=values[::-1, 0]).to_csv("plant.csv")
    frame.insert(0, "rain", values[:, 0])
    frame.to_excel("plant.xlsx", index=False)
    Path("links.csv").write_text("rain,pump\nrain,level\n")
    Path("configs").symlink_to(ROOT / "configs")
    return frame


def bring_iceland(request):
    Path("iceland.csv").symlink_to(request.getfixturevalue("data_root") / "extra/iceland_rivers/series.csv")


def test_every_block_names_its_language():
    for path in PAGES.values():
        assert set(re.findall(r"^```(.*)", path.read_text("utf-8"), re.MULTILINE)[::2]) <= {
            "python",
            "bash",
            "yaml",
            "text",
        }


@pytest.mark.parametrize("page", blocks("python"))
def test_python_blocks_run(page, plant, request):
    if page == "example.md":
        bring_iceland(request)
    names = {"frame": plant}
    for block in blocks("python")[page]:
        exec(block, names)
    assert len(names) > 3


@pytest.mark.parametrize("text", [text for page in blocks("yaml").values() for text in page])
def test_yaml_blocks_run(text, monkeypatch):
    Path("example.yaml").write_text(text)
    Path("my.py").write_text(CLASSES)
    monkeypatch.delitem(sys.modules, "my", raising=False)
    if "grid:" in text:
        assert len(load_study("example.yaml").cells({})) > 1
    else:
        quick = "--trainer.max_steps 30 --tracking.enabled false" + " --data.resample 1" * ("by_method" in text)
        assert main(["train", "--config", "example.yaml", *quick.split()]) == 0


@pytest.mark.parametrize("line", [line for line in LINES if line.startswith("permsvar")])
def test_commands_run(line, request, monkeypatch):
    if "causalriver" in line or "--subgraphs" in line:
        request.getfixturevalue("data_root")
    if "iceland" in line:
        bring_iceland(request)
    if "varlingam" in line:
        pytest.importorskip("lingam")
    words = shlex.split(" ".join([line, *(flags for word, flags in SHRINK.items() if word in line)]))[1:]
    if work := next((work for word, work in STARTERS.items() if word in line), None):
        assert main(["discover", "plant.xlsx"]) == 0
        monkeypatch.setattr(f"permsvar.{work}", lambda *_, **__: sys.exit(77))
        with pytest.raises(SystemExit, match="77"):
            main(words)
    else:
        assert main(words) == 0


@pytest.mark.parametrize("line", [line for line in LINES if not line.startswith("permsvar")])
def test_other_commands_name_what_exists(line):
    """Installing, testing and submitting a job cannot run inside a test."""
    tool, subject, *rest = shlex.split(line)
    if tool == "make":
        assert f"\n{subject}:" in (ROOT / "Makefile").read_text()
    elif tool == "pip":
        assert f"\n{rest[0].strip('.[]')} = [" in (ROOT / "pyproject.toml").read_text()
    else:
        assert tool == "sbatch"
        assert (ROOT / subject).exists()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text("utf-8")):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
