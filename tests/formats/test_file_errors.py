"""Files that the system cannot read or write."""

import errno
import os
import pickle

import pytest

from sosmom import Model, SosmomError, load_certificate, read
from sosmom.errors import file_error
from sosmom.formats.files import write_atomically

MODEL = Model.parse(["min x^2"], "x")


@pytest.mark.parametrize(
    "use", [read, load_certificate, MODEL.write, lambda path: MODEL.relax(1).read_solution(path)]
)
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("absent/m.pop", FileNotFoundError),
        ("folder.pop", IsADirectoryError),
        ("file/m.pop", NotADirectoryError),
        ("m" * 300 + ".pop", OSError),
    ],
    ids=["missing", "folder", "file", "long"],
)
def test_the_error_is_both_kinds_and_pickles(tmp_path, use, name, kind):
    (tmp_path / "folder.pop").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(kind) as caught:
        use(tmp_path / name)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(copy, kind) and isinstance(copy, SosmomError)
    assert (copy.errno, copy.filename) == (caught.value.errno, str(tmp_path / name))


def test_a_forbidden_file():
    error = file_error(OSError(errno.EACCES, "Permission denied"), "m.pop")
    assert isinstance(error, PermissionError) and error.errno == errno.EACCES


@pytest.mark.parametrize("path", [None, 12345, "a\0.json"])
def test_what_is_not_a_name(path):
    with pytest.raises(SosmomError, match="name of a file"):
        load_certificate(path)


def test_the_data_reaches_the_system_before_it_is_synced(tmp_path, monkeypatch):
    sizes = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: sizes.append(os.fstat(descriptor).st_size))
    write_atomically(tmp_path / "m.pop", b"12345")
    assert sizes == [5]
