from geotdoa.common.capture import zip_files


def names(*arguments, **keywords):
    return sorted(name for _, name in zip_files(*arguments, **keywords))


def test_each_file_is_found_once_whatever_the_links(tmp_path):
    (tmp_path / "folder.zip").mkdir()
    for name in ("a.zip", "folder.zip/b.ZIP", ".hidden.zip", "c.zip.part"):
        (tmp_path / name).touch()
    for link, to in (("again", "folder.zip"), ("circle", "."), ("self.zip", "self.zip"), ("dead.zip", "gone")):
        (tmp_path / link).symlink_to(to)
    assert names(tmp_path) == ["a.zip", "b.ZIP"]


def test_an_excepted_folder_is_searched_only_from_within(tmp_path):
    archive = tmp_path / "archive"
    archive.mkdir()
    (archive / "a.zip").touch()
    assert names(tmp_path, except_in=[archive]) == []
    assert names(archive, except_in=[archive]) == ["a.zip"]
