"""The version. A test checks that pyproject.toml has the same."""

VERSION = "0.4.0"
