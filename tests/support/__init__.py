import pytest

pytest.register_assert_rewrite("support.oracles", "support.running")
