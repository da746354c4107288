"""Periods and times that the user gives."""

import pytest

from permsvar import InputError


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cycles": "often"}, "give a number of rows"),
        ({"cycles": 1}, "from 2 to"),
        ({"shifts": 5000}, "from 2 to 1000"),
        ({"shifts": 0.5}, "from 2 to 1000"),
    ],
)
def test_a_setting_that_cannot_work_is_explained(options, message, fit, chain):
    with pytest.raises(InputError, match=message):
        fit(chain(), **options)
