import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch

from permsvar import InputError, PermSVAR
from permsvar.links.features.names import COUNT
from permsvar.links.scorer import SHIPPED, load_scorer
from permsvar.models.scorer.module import ScorerModule


def test_the_shipped_weights_are_small_and_need_no_torch():
    assert SHIPPED.stat().st_size < 2e6
    script = (
        "import sys, numpy; from permsvar import PermSVAR; rows = numpy.random.default_rng(0).normal(size=(90, 3)); "
        "assert PermSVAR().fit(rows.cumsum(axis=1)).graph_.summary['probability'].max() > 0.5; "
        "assert not {'torch', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_training_and_applying_compute_the_same_whatever_the_order_of_the_variables():
    module, features = ScorerModule({"networks": 3}).half().float().eval(), torch.randn(1, 6, 6, COUNT)
    order = np.random.default_rng(0).permutation(6)
    expected = module(features)[0][0].detach().numpy()[np.ix_(order, order)]
    np.testing.assert_allclose(module.scorer().raw(features[0].numpy()[np.ix_(order, order)])[0], expected, atol=1e-4)


def test_a_scorer_of_your_own_is_used_and_a_bad_one_refused(rivers, tmp_path):
    shy = load_scorer().calibration._replace(related=np.array([-9.0, 0.0, 0.0, 0.0, 0.0]))
    replace(load_scorer(), calibration=shy).save(tmp_path / "shy.npz")
    assert not PermSVAR(3, options={"scorer": str(tmp_path / "shy.npz")}).fit(rivers).graph_.summary["selected"].any()
    (tmp_path / "cut.npz").write_bytes(SHIPPED.read_bytes()[:999])
    np.savez(tmp_path / "newer.npz", format=99)
    for name, message in {"cut": "damaged", "newer": "format 99", "absent": "Cannot read"}.items():
        with pytest.raises(InputError, match=message):
            load_scorer(tmp_path / f"{name}.npz")
