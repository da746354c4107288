from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit, logit

from permsvar.core.runtime import Runtime
from permsvar.links.groups import Odds


@pytest.mark.parametrize(("n_vars", "chance"), [(64, 0.6), (100, 0.6**2), (700, 0.6**4)])
def test_the_fit_of_a_wide_system_must_be_right_in_each_group_that_is_asked(n_vars, chance):
    """With one group's chance for the whole, the tests of 666 simulated rivers kept 900 false links."""
    chain = SimpleNamespace(fit=SimpleNamespace(overall=0.5 * np.eye(n_vars, k=-1)), of=lambda group: group)
    scorer = SimpleNamespace(raw=lambda features: (None, logit([0.6, 0.9])))
    verdicts = Odds(chain, scorer, n_vars).of_whole(Runtime())
    assert expit(verdicts) == pytest.approx([chance, 0.9])
