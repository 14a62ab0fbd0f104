import pytest


def pytest_collection_modifyitems(items):
    """A result's notes are also warnings, and these tests read the notes."""
    for item in items:
        if item.path.parent.name == "jobs":
            item.add_marker(pytest.mark.filterwarnings("ignore::darkpool_router.DarkpoolWarning"))
