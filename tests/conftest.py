import pytest

pytest.register_assert_rewrite(
    "tests.nautilus.harness", "tests.nautilus.tapes", "tests.routing.broker"
)
