from pathlib import Path

import numpy as np
import pytest

from permsvar.models.scorer.module import ScorerModule
from permsvar.training import preemption

SMALL = "--scorer.systems 24 --scorer.epochs 3 --scorer.networks 1 --scorer.width 8 --data.root nowhere"


def test_the_scorer_trains_resumes_and_is_used(cli, table, client, runs, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(preemption, "SAVE_EVERY", 10)
    assert "0 labelled sets" in cli(f"train --config scorer {SMALL} --output whole").out
    losses = [point.value for point in client.get_metric_history(runs()[0].info.run_id, "val/loss")]
    assert losses[0] > losses[-1]
    Path("broken").mkdir()
    Path("whole/systems").rename("broken/systems")
    step, steps = ScorerModule.training_step, []

    def stumble(self, batch, batch_idx):
        steps.append(self.global_step)
        if len(steps) == 25:
            raise MemoryError
        return step(self, batch, batch_idx)

    monkeypatch.setattr(ScorerModule, "training_step", stumble)
    cli(f"train --config scorer {SMALL} --output broken", 1)
    cli(f"train --config scorer {SMALL} --output broken")
    assert steps[25] == 20
    with np.load("whole/scorer.npz") as whole, np.load("broken/scorer.npz") as resumed:
        assert all(whole[name] == pytest.approx(resumed[name]) for name in whole)
    assert "is there already" in cli(f"train --config scorer {SMALL} --output whole", 2).err
    cli("discover plant.csv --scorer whole/scorer.npz --no-tracking")


def test_training_goes_on_from_a_scorer_of_the_same_size(cli, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    narrow = ScorerModule({"networks": 1, "width": 8}, seed=7).scorer()
    narrow.save(Path("start.npz"))
    command = f"train --config scorer {SMALL} --scorer.systems 20 --scorer.epochs 1 --scorer.start_from start.npz"
    cli(f"{command} --scorer.learning_rate 1e-6 --tracking.enabled false --output further")
    with np.load("further/scorer.npz") as further:
        np.testing.assert_allclose(further["0.entry_own"], narrow.networks[0]["entry_own"], atol=1e-3)
    Path("wider").mkdir()
    Path("further/systems").rename("wider/systems")
    assert "networks of another size" in cli(f"{command} --scorer.width 9 --output wider", 2).err
