"""Deadlines inside deadlines."""

import pytest

from pwageom.deadlines import OutOfTime, deadline, require_time


def test_a_deadline_that_itself_looks_at_the_time_sees_only_the_one_around_it():
    asked = []

    def inner():
        asked.append("inner")
        require_time()
        return False

    with deadline(lambda: bool(asked.append("outer"))), deadline(inner):
        require_time()
    assert asked == ["inner", "outer"]
    with deadline(lambda: True), deadline(inner), pytest.raises(OutOfTime):
        require_time()
