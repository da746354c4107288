import json
import os
import threading

import pytest

from permsvar.core.errors import InputError
from permsvar.experiments.output import claim


def publish(path, key, text="result"):
    with claim(path) as folder:
        folder.begin(key)
        with folder.publishing(key):
            (path / "edges.csv").write_text(text)


def visible(path):
    return sorted(child.name for child in path.iterdir() if not child.name.startswith("."))


@pytest.mark.parametrize("target", ["file", "file/below"])
def test_a_file_in_the_way_is_refused(target, tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="a file is in the way"):
        publish(tmp_path / target, "a")
    assert (tmp_path / "file").read_text() == "mine"


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_is_refused(tmp_path):
    publish(tmp_path, "a")
    tmp_path.chmod(0o500)
    with pytest.raises(InputError, match="Permission denied"), claim(tmp_path):
        pass
    tmp_path.chmod(0o700)


@pytest.mark.parametrize("name", ["edges.csv", "config.yaml", "checkpoints", "checkpoints/train.ckpt"])
def test_what_no_run_wrote_is_never_written_over(name, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        publish(tmp_path, "a")
    assert (tmp_path / name).read_text() == "mine"


def test_the_same_run_replaces_its_own_files_and_no_others(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    publish(tmp_path, "a")
    publish(tmp_path, "a")
    assert visible(tmp_path) == ["edges.csv", "notes.txt"]


def test_another_result_and_an_edited_one_are_moved_aside(tmp_path, caplog):
    publish(tmp_path, "a", "first")
    publish(tmp_path, "b", "second")
    (tmp_path / "edges.csv").write_text("edited")
    publish(tmp_path, "b", "second")
    texts = [(tmp_path / folder / "edges.csv").read_text() for folder in ("previous-1", "previous-2", ".")]
    assert texts == ["first", "edited", "second"]
    assert "previous-2" in caplog.text


def test_only_the_same_run_resumes(tmp_path):
    with claim(tmp_path) as folder:
        assert folder.begin("a") is None
        folder.remember("run-1")
        folder.checkpoints.mkdir()
        (folder.checkpoints / "train.ckpt").touch()
    with claim(tmp_path) as folder:
        assert folder.begin("a") == "run-1"
        assert folder.checkpoints.exists()
        assert folder.begin("b") is None
        assert not folder.checkpoints.exists()


@pytest.mark.parametrize("ending", ["another run", "start over", "finish"])
def test_only_the_runs_own_checkpoints_are_deleted(ending, tmp_path):
    with claim(tmp_path) as folder:
        folder.begin("a")
        folder.checkpoints.mkdir()
        for name in ("train.ckpt", "retrain.ckpt", "mine.ckpt"):
            (folder.checkpoints / name).touch()
        if ending == "start over":
            folder.start_over()
    publish(tmp_path, "b" if ending == "another run" else "a")
    assert visible(tmp_path / "checkpoints") == ["mine.ckpt"]


def test_a_run_stopped_while_writing_is_not_finished_and_can_go_on(tmp_path):
    with claim(tmp_path) as folder:
        folder.begin("a")
        with pytest.raises(InputError, match="No space"), folder.publishing("a"):  # noqa: PT012
            (tmp_path / "graph.npz").write_text("part")
            raise OSError(28, "No space left on device")
        assert not folder.finished("a")
    publish(tmp_path, "a")
    with claim(tmp_path) as folder:
        assert (folder.finished("a"), folder.finished("b")) == (True, False)
    assert visible(tmp_path) == ["edges.csv", "graph.npz"]


@pytest.mark.parametrize(("record", "message"), [("{oops", "edges.csv"), (json.dumps({"version": 2}), "newer")])
def test_a_corrupt_or_newer_record_protects_the_files(record, message, tmp_path):
    publish(tmp_path, "a")
    (tmp_path / ".permsvar" / "run.json").write_text(record)
    with pytest.raises(InputError, match=message):
        publish(tmp_path, "a")


def test_a_second_run_waits_for_the_folder(tmp_path):
    second = threading.Thread(target=publish, args=(tmp_path, "b"))
    with claim(tmp_path):
        second.start()
        second.join(0.3)
        assert visible(tmp_path) == []
    second.join()
    assert visible(tmp_path) == ["edges.csv"]
