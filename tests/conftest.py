import pytest

pytest.register_assert_rewrite("kit")


def pytest_configure(config):
    # Every full D-BMAP and pairwise chain is warned of, whatever the data.
    config.addinivalue_line("filterwarnings", "ignore:The data do not determine .* with the hidden states mixed")
