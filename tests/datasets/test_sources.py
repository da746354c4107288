import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from permsvar.core.errors import InputError
from permsvar.datasets.options import SourceOptions
from permsvar.datasets.sources import load_dataset


def load(**keys):
    return load_dataset(SourceOptions(**keys))


@pytest.mark.parametrize(
    ("subset", "shape", "edges"),
    [
        ("mom1", (288, 7), 10),
        ("mom2", (364, 7), 10),
        ("storm", (991, 8), 9),
        ("web1", (7500, 10), 14),
        ("web2", (7501, 10), 14),
        ("antivirus1", (1320, 13), 16),
        ("antivirus2", (1321, 13), 16),
    ],
)
def test_it_monitoring_keeps_every_row(subset, shape, edges, data_root):
    data = load(name="it_monitoring", subset=subset, root=data_root)
    assert (data.series.values.shape, data.series.breaks, len(data.truth)) == (shape, (), edges)


def test_flood_as_the_paper_reads_it(data_root):
    data = load(name="causalriver", root=data_root)
    frame = pd.read_csv(data_root / "causalrivers/product/rivers_ts_flood.csv", index_col=0)
    complete = frame.dropna().index
    np.testing.assert_allclose(data.series.read(), frame.loc[complete[0] : complete[-1]].interpolate())
    assert (data.series.n_rows, len(data.truth), len(data.series.coordinates)) == (3004, 42, 42)
    assert data.series.coordinates["640"] == pytest.approx((51.028, 14.211), abs=1e-3)


@pytest.mark.parametrize(("file", "stages"), [("v0.xlsx", True), ("v1.csv", True), ("v1.csv", False)])
def test_swat_in_its_published_layout(file, stages, tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            " Timestamp": pd.date_range("2015-12-22 23:59:30", periods=100, freq="s").strftime(" %d/%m/%Y %I:%M:%S %p"),
            "FIT101": rng.random(100).round(4),
            " MV101": rng.integers(0, 3, 100),
            "P102": 1,
            "P201": 1 + (np.arange(100) == 3),
            "Normal/Attack": ["Normal"] * 50 + ["Attack"] * 20 + ["Normal"] * 29 + ["A ttack"],
        }
    )
    rows = pd.DataFrame([["", "P1", "", "", "P2", ""]] * stages + [list(frame.columns), *frame.to_numpy().tolist()])
    (tmp_path / "swat").mkdir()
    write = rows.to_excel if file.endswith("xlsx") else rows.to_csv
    write(tmp_path / f"swat/SWaT_Dataset_Normal_{file}", header=False, index=False)
    (tmp_path / "swat/ground_truth.txt").write_text("MV101,FIT101\nP102,FIT101\nMV501,FIT101")
    data = load(name="swat", root=tmp_path)
    assert (data.series.names, data.series.step_seconds, data.truth) == (("FIT101", "MV101"), 5, {("MV101", "FIT101")})
    np.testing.assert_array_equal(data.series.read(), frame.iloc[::5, 1:3])
    assert all(name in " ".join(data.series.notes) for name in ("P102", "P201", "MV501", "every 5th row"))


def test_tables_and_labelled_sets(tmp_path):
    folder = tmp_path / "extra" / "mine"
    folder.mkdir(parents=True)
    (folder / "series.csv").write_text("a,b\n1,5\n4,2\n3,9\n")
    (folder / "edges.csv").write_text("cause,effect\nb,a\n")
    assert load(name="labelled", subset="mine", root=tmp_path).truth == {("b", "a")}
    table = load(name="table", path=[folder / "series.csv"] * 2)
    assert (table.truth, table.label, table.series.breaks) == (None, "series", (3,))
    for keys, cure in [
        ({"name": "labelled", "subset": "other", "root": tmp_path}, "one of mine"),
        ({"name": "table"}, "data.path"),
        ({"name": "synthetic", "path": "mine.csv"}, "use table"),
    ]:
        with pytest.raises(InputError, match=cure):
            load(**keys)


@pytest.mark.parametrize("system", ["rivers", "svar", "nonlinear"])
def test_a_simulation_follows_the_runs_seed_unless_it_has_its_own(system):
    def values(run_seed, seed=None):
        return load_dataset(SourceOptions(system=system, n_rows=50, seed=seed), run_seed).series.read()

    np.testing.assert_array_equal(values(1, seed=0), values(0))
    assert not np.array_equal(values(1), values(0))


def test_loading_imports_no_torch():
    code = "import sys, permsvar.datasets.sources; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
