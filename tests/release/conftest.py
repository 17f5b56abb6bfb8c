import json
import shutil
import sys
import tarfile
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASES = sorted(HERE.glob("v[0-9]*"))

sys.path.append(str(HERE))  # For release_readings, which freeze.py shares.
collect_ignore = ["freeze.py", *(folder.name for folder in RELEASES)]


def pinned(folder, name):
    return json.loads((folder / "expected" / f"{name}.json").read_bytes())


def pytest_generate_tests(metafunc):
    """A test runs for each release. Marked `each(name)`, it runs for each entry of that file."""
    if mark := metafunc.definition.get_closest_marker("each"):
        cases = [
            pytest.param(folder, key, then, id=f"{folder.name}-{key}")
            for folder in RELEASES
            for key, then in pinned(folder, *mark.args).items()
        ]
        metafunc.parametrize(("release", "key", "then"), cases)
    elif "release" in metafunc.fixturenames:
        metafunc.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def pytest_configure(config):
    config.addinivalue_line("markers", "each(name): run for each entry of expected/NAME.json")


@pytest.fixture
def expected(release):
    """Call it for what the release itself read."""
    return lambda name: pinned(release, name)


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    root = tmp_path_factory.mktemp("releases")
    for folder in RELEASES:
        shutil.copytree(folder / "stored", root / folder.name)
        with tarfile.open(folder / "trained.tar.xz") as archive:
            for member in archive:
                file = root / folder.name / member.name
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(archive.extractfile(member).read())
    return root


@pytest.fixture
def stored(release, unpacked, tmp_path, monkeypatch):
    """The working folder is a copy of the one in which the release wrote its files."""
    monkeypatch.chdir(shutil.copytree(unpacked / release.name, tmp_path / "stored"))
