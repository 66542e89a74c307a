"""Reading text in any encoding, and writing it whole or not at all."""

import ntpath
import os
from pathlib import Path

import pytest

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.files import (
    atomic_file,
    output_path,
    path_from,
    read_text,
    relative_output_name,
    write_files,
    write_text,
)

TEXT = "label: 6 µm at 22 °C, café\nname: x\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_give_the_same_text(tmp_path, encoding, line_end):
    (tmp_path / "a é").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a é") == TEXT


def test_a_declared_encoding_is_used(tmp_path):
    text = "<?xml version='1.0' encoding='ISO-8859-7'?><notes>αβ</notes>"
    (tmp_path / "a").write_bytes(text.encode("iso-8859-7"))
    assert read_text(tmp_path / "a") == text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n", "empty"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"PK\x03\x04\x00\x00", "binary"),
        ("name: x".encode("utf-16")[:-1], "cut off"),
    ],
)
def test_unreadable_content_is_named(tmp_path, content, cause):
    (tmp_path / "model").write_bytes(content)
    with pytest.raises(BridgeError, match=f"model: .*{cause}"):
        read_text(tmp_path / "model")


def test_a_missing_file_a_folder_and_a_huge_file_are_refused(tmp_path):
    with (tmp_path / "huge").open("wb") as stream:
        stream.truncate(limits.FILE_BYTES + 1)
    for name, cause in (("missing", "cannot read"), (".", "not a regular file"), ("huge", "limit")):
        with pytest.raises(BridgeError, match=cause):
            read_text(tmp_path / name)


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    write_text(tmp_path / "out", "old")
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "out") as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "old")]


def test_writing_makes_folders_and_keeps_permissions_and_links(tmp_path):
    target, link = tmp_path / "new" / "out", tmp_path / "link"
    write_text(target, "old")
    target.chmod(0o640)
    link.symlink_to(target)
    write_text(link, TEXT)
    assert (link.is_symlink(), target.read_bytes(), target.stat().st_mode & 0o777) == (
        True,
        TEXT.encode(),
        0o640,
    )


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_not_overwritten_under_another_name(tmp_path, link):
    source = tmp_path / "source"
    source.write_text("precious")
    link(source, tmp_path / "alias")
    for name in ("source", "alias"):
        with pytest.raises(BridgeError, match="never overwritten"):
            write_text(tmp_path / name, "new", [str(source)])
    assert source.read_text() == "precious"


def test_a_failed_write_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(BridgeError, match="cannot write"):
        write_text(tmp_path / "file" / "below", "text")


@pytest.mark.parametrize("name", ["../v.dat", "a/../../v.dat", "/v.dat", "C:v.dat", r"..\v.dat", "", "."])
def test_an_output_name_cannot_leave_its_folder(name):
    with pytest.raises(BridgeError, match="outside"):
        relative_output_name(name)


def test_an_output_name_cannot_leave_through_a_link(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "results").symlink_to(tmp_path)
    assert output_path(tmp_path / "out", r".\data\v.dat") == tmp_path / Path("out/data/v.dat")
    with pytest.raises(BridgeError, match="through a link"):
        output_path(tmp_path / "out", "results/v.dat")


def test_no_file_is_replaced_until_all_are_written(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    write_files({first: b"old", second: b"old"})

    def fill_the_disk(stream):
        raise OSError(28, "No space left on device")

    with pytest.raises(BridgeError, match="second: cannot write the file: No space"):
        write_files({first: b"new", second: fill_the_disk})
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        "first": b"old",
        "second": b"old",
    }


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_file_that_fails_only_when_it_is_flushed_leaves_the_others_alone(tmp_path):
    with pytest.raises(BridgeError, match="No space"):
        write_files({Path("/dev/full"): b"new", tmp_path / "other": b"new"})
    assert not list(tmp_path.iterdir())


def test_a_file_on_another_windows_drive_keeps_its_whole_path(monkeypatch):
    with monkeypatch.context() as windows:
        windows.setattr(os.path, "relpath", ntpath.relpath)
        found = [str(path_from(Path("C:/work"), Path(name))) for name in ("C:/work/a.nml", "D:/a.nml")]
    assert found == ["a.nml", str(Path("D:/a.nml"))]
