import pytest

pytest.register_assert_rewrite("generated.scores", "generated.trial")
