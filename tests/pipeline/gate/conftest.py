import shutil

import pytest

from constructed import Directory, Week, write_instrument
from miniature import quick_files


@pytest.fixture
def week():
    return Week()


@pytest.fixture(scope="session")
def constructed_home(tmp_path_factory):
    """A data directory with no delivery, and the draft of a sound week."""
    write_instrument(home := tmp_path_factory.mktemp("constructed"))
    with quick_files():
        return home, Directory(home).draft(Week())


@pytest.fixture
def directory(constructed_home, tmp_path):
    home, sound = constructed_home
    with quick_files():
        yield Directory(shutil.copytree(home, tmp_path / "home"), sound)
