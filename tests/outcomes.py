"""Helpers that decide how a test ends. They import nothing heavy."""

import os
from contextlib import contextmanager

import pytest


@contextmanager
def exits_with(code):
    """Require that the block ends the process with exactly this exit code."""
    with pytest.raises(SystemExit) as caught:
        yield
    assert caught.value.code == code


def skip_or_fail(reason, required):
    """Skip a test that lacks something, unless the environment variable `required` says that it must be there."""
    if os.environ.get(required, "").lower() not in ("", "0", "false"):
        pytest.fail(f"{reason} ({required} is set, so this is a failure)", pytrace=False)
    pytest.skip(reason)
