import pytest

from tests.kafka.job import Job


@pytest.fixture
def job(broker, unique):
    return Job(broker, unique)
