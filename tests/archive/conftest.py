import pytest


@pytest.fixture(params=["disk", "s3"])
def url(request, tmp_path):
    """A place for a new archive."""
    return request.getfixturevalue("s3_url") if request.param == "s3" else str(tmp_path / "archive")
