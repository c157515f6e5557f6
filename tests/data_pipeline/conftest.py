import pytest

from tests.data_pipeline.files import Built


@pytest.fixture
def built(tmp_path_factory):
    """Build files in a new folder."""
    return lambda files, **settings: Built(tmp_path_factory.mktemp("build"), files, **settings)
