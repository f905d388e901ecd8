"""Only its owner may be able to change a state folder."""

import os

import pytest

from controller.errors import InputError
from controller.state_folder.home import Home

NOBODY = 65534
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")


@pytest.fixture
def home(tmp_path, monkeypatch):
    home = Home(tmp_path / "above/state")
    home.create()
    home.scenario.write_text("{}")
    monkeypatch.setenv("CHAINSHIFT_HOME", str(home.folder))
    monkeypatch.delenv("SUDO_UID", raising=False)
    return home


@pytest.mark.parametrize(
    "modes", [{".": 0o770}, {".": 0o1777}, {"..": 0o777}, {".": 0o755, "scenario.json": 0o666}], ids=str
)
def test_one_that_others_can_write_is_refused(home, modes):
    for name, mode in modes.items():
        (path := (home.folder / name).resolve()).chmod(mode)
    for use in (Home.from_environment, home.create):
        with pytest.raises(InputError, match=f"chmod go-w {path}`"):
            use()


@needs_root
@pytest.mark.parametrize("name", [".", "..", "scenario.json"])
def test_one_that_another_user_owns_is_refused(home, name):
    os.chown(path := (home.folder / name).resolve(), NOBODY, NOBODY)
    with pytest.raises(InputError, match=rf"another user \({NOBODY}\) owns {path}\. .*CHAINSHIFT_HOME"):
        Home.from_environment()


@needs_root
def test_a_link_to_it_must_not_be_another_users_either(home, tmp_path):
    (link := tmp_path / "link").symlink_to(home.folder)
    Home(link).create()
    os.lchown(link, NOBODY, NOBODY)
    with pytest.raises(InputError, match=f"owns {link}"):
        Home(link).create()


@pytest.mark.parametrize("target", ["open/scenario.json", "open/link"])
def test_a_link_in_it_must_not_lead_through_a_folder_that_others_can_write(home, tmp_path, target):
    (folder := tmp_path / "open").mkdir()
    (folder / "link").symlink_to(home.scenario.rename(tmp_path / "scenario.json"))
    (folder / "scenario.json").write_text("{}")
    home.scenario.symlink_to(tmp_path / target)
    home.create()
    folder.chmod(0o777)
    with pytest.raises(InputError, match=f"chmod go-w {folder}`"):
        home.create()


def test_a_link_in_it_may_lead_to_the_null_device_but_not_to_a_name_that_anyone_can_take(home, tmp_path):
    (home.folder / "controller.log").symlink_to(os.devnull)
    home.create()
    (sticky := tmp_path / "sticky").mkdir()
    sticky.chmod(0o1777)
    (home.folder / "site.json").symlink_to(sticky / "site.json")
    with pytest.raises(InputError, match=f"other users can write to {sticky}"):
        home.create()


@needs_root
def test_it_may_lie_under_tmp_or_the_home_of_whoever_called_sudo(home, tmp_path, monkeypatch):
    tmp_path.chmod(0o1777)
    home.scenario.chmod(0o666)
    os.chown(home.folder.parent, NOBODY, NOBODY)
    monkeypatch.setenv("SUDO_UID", str(NOBODY))
    assert Home.from_environment() == home
