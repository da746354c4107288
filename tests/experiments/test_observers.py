import sys
import time

from permsvar.experiments import observers
from permsvar.experiments.observers import Progress


def test_a_log_gets_lines_while_a_stage_is_silent_and_none_for_a_brief_one(capsys, monkeypatch):
    monkeypatch.setattr(observers, "FIRST_LINE_SECONDS", 0.01)
    monkeypatch.setattr(observers, "BRIEF_SECONDS", 600)
    progress, printed = Progress(), ""
    with progress.stage("train", 8) as advance:
        monkeypatch.setattr(observers, "LINE_SECONDS", 0.01)
        advance(2)
        progress.log({"train/loss": 0.5})
        for _ in range(3000):
            if "loss 0.5" in (printed := printed + capsys.readouterr().out):
                break
            time.sleep(0.01)
    assert "train: 25% after" in printed
    assert "\r" not in printed
    with progress.stage("brief"):
        pass
    rest = capsys.readouterr().out
    assert "train: done" in rest
    assert "brief: done" not in rest


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with Progress().stage("moments", 4):
        assert "moments:   0%|" in capsys.readouterr().err
