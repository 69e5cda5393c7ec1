import itertools

import pytest

pytest.register_assert_rewrite("support")
from support import TOKENS, Vault  # noqa: E402


@pytest.fixture
def new_vault(tmp_path):
    numbers = itertools.count()
    return lambda token="default", **options: Vault(tmp_path / f"v{next(numbers)}", token, **options)


@pytest.fixture
def vault(new_vault):
    """A fresh vault on the default token."""
    return new_vault()


@pytest.fixture(params=TOKENS)
def any_vault(request, new_vault):
    """A fresh vault on the default token, and one on NSS."""
    return new_vault(request.param)
