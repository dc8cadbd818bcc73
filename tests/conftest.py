import os
import tempfile

import pytest


def pytest_configure(config):
    """Tests share a compile cache of their own, unless GSMP_CACHE names one to keep between runs."""
    if "GSMP_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="gsmp-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["GSMP_CACHE"] = folder.name


pytest.register_assert_rewrite("support")
