import pytest

from tests.chaos.run import FAULTS, run_chaos

_LEFT_TO_THE_LONG_RUN = {"kill -9 while restoring", "SIGSTOP", "SIGSTOP at all_written", "broker kill -9"}


@pytest.mark.timeout(600)
@pytest.mark.usefixtures("local_broker_class")
def test_a_killed_run_equals_an_undisturbed_one(tmp_path):
    faults = [name for name in FAULTS if name not in _LEFT_TO_THE_LONG_RUN]
    assert run_chaos(tmp_path, 7, faults, "classic").startswith(f"{len(faults)} faults")
