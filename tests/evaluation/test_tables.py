import shutil
import subprocess

import pandas as pd
import pytest

from permsvar.evaluation.tables import write_results

AWKWARD = r"=a|<b>*x*</b> $\frac$ 5% & _y_"


def record(method, dataset, seed=0, f1=None, status="finished"):
    metrics = {"metrics": {"f1": f1, "average_precision": f1, "cpu_seconds": 2.0}} if status == "finished" else {}
    return {
        "position": {"method": method, "dataset": dataset, "max_lag": 3, "seed": seed},
        "status": status,
        "limits": {"cpu": 60, "wall": None, "threads": 1},
        "all_edges": {"f1": 0.25, "average_precision": 0.125},
        **metrics,
    }


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    (folder / "published.csv").write_text(
        "method,dataset,max_lag,f1,seconds\nvar,web1,3,0.2222,1\nvar,web1,5,0.9,1\ntsfci,web1,3,TLE,TLE\n"
    )
    records = [
        record("var", "web1", 0, 0.4),
        record("var", "web1", 1, 0.6),
        record("var", AWKWARD, 0, 0.1),
        record("var", AWKWARD, 1, status="crashed"),
        record("tsfci", "web1", status="timeout"),
        record("tsfci", AWKWARD, 0, 0.7),
    ]
    write_results(records, folder, folder / "published.csv")
    return folder


def test_markdown_shows_spread_time_outs_all_edges_and_published_figures(folder):
    lines = (folder / "tables.md").read_text().splitlines()
    start = lines.index("## F1 at lag 3") + 2
    assert lines[start] == r"| method | web1 | =a\|\<b\>\*x\*\</b\> \$\\frac\$ 5% \& \_y\_ | mean |"
    assert lines[start + 2 : start + 5] == [
        "| var | **0.500 ± 0.141** | 0.100 (1/2) | **0.300** |",
        "| tsfci | TLE | **0.700** | – |",
        "| all edges | 0.250 | 0.250 | 0.250 |",
    ]
    assert "| var | **0.500 ± 0.141 [0.222]** | 0.100 (1/2) | **0.300** |" in lines
    assert "| tsfci | TLE [TLE] | **0.700** | – |" in lines


def test_csv_files_hold_every_cell_and_no_formula(folder):
    cells, means = pd.read_csv(folder / "results.csv"), pd.read_csv(folder / "means.csv")
    assert cells["status"].value_counts().to_dict() == {"finished": 8, "crashed": 1, "timeout": 1}
    assert set(cells["dataset"]) == {"web1", f"'{AWKWARD}"}
    assert means.loc[0, ["f1", "f1_sd"]].tolist() == pytest.approx([0.5, 0.02**0.5])
    assert means.loc[0, "published_f1"] == "0.2222"


def test_latex_escapes_names(folder):
    text = (folder / "tables.tex").read_text()
    assert r"\$\textbackslash{}frac\$ 5\% \& \_y\_" in text
    assert r"var & \textbf{0.500 $\pm$ 0.141} & 0.100 (1/2) & \textbf{0.300} \\" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(folder):
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}"
    (folder / "main.tex").write_text(preamble + r"\begin{document}\input{tables}\end{document}")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "main"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_writes_its_files_when_nothing_finished_and_the_published_file_is_broken(tmp_path, caplog):
    (tmp_path / "published.csv").write_text("not,this\n1,2\n")
    paths = write_results([record("var", "web1", status="timeout")], tmp_path, tmp_path / "published.csv")
    assert paths[-1].read_bytes().startswith(b"\x89PNG")
    assert "| var | TLE |" in (tmp_path / "tables.md").read_text()
    assert "Leaving out the published figures" in caplog.text


def test_a_users_table_gets_no_published_figure_for_its_name(folder, tmp_path):
    write_results([record("var", "web1", f1=0.5) | {"own_data": True}], tmp_path, folder / "published.csv")
    assert "0.222" not in (tmp_path / "tables.md").read_text()
