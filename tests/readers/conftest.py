import pytest

from tests.helpers import SAMPLES


@pytest.fixture(scope="session")
def samples():
    """Return the folder of third-party market data, which is no part of the repository."""
    if not SAMPLES.exists():
        pytest.skip("the sample market data is not beside the checkout")
    return SAMPLES


@pytest.fixture
def save(tmp_path):
    """Return a function that writes text or bytes to a file, and returns its path."""

    def write(content, name="input.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
