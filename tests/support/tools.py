"""Programs that some tests need and `pip` cannot install."""

import os
import shutil

import pytest


def require(tool: str) -> str:
    """The path of `tool`. Without it the test is skipped, except in CI, where it fails."""
    path = shutil.which(tool)
    if path:
        return path
    reason = f"{tool} is not on PATH"
    if os.environ.get("CI") == "true":
        pytest.fail(f"{reason}, and CI must run every test", pytrace=False)
    pytest.skip(reason)
