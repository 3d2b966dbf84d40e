import pytest

from geotdoa.common.errors import UsageError
from geotdoa.common.secrets import read_secret


def test_a_credential_stands_in_for_its_file(tmp_path, monkeypatch):
    (tmp_path / "rivne.secret").write_text("word\r\n")
    with pytest.raises(UsageError, match="No such file"):
        read_secret(tmp_path / "etc" / "rivne.secret")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert read_secret(tmp_path / "etc" / "rivne.secret") == "word"
    (tmp_path / "etc_rivne.secret").write_text("from a folder of credentials")
    assert read_secret(tmp_path / "etc" / "rivne.secret") == "from a folder of credentials"
