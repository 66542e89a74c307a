"""Reading input within the size limit, and writing output whole or not at all."""

from __future__ import annotations

import codecs
import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import BinaryIO

from nml_bridge import limits
from nml_bridge.errors import BridgeError, Location

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.:-]{1,40})""")
_NO_CODE_PAGES = ("utf", "unicode", "raw", "punycode", "idna")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_AS_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}


def read_text(path: Path, notices: list[str] | None = None) -> str:
    """The text of an XML or YAML file, in whatever encoding it was saved, with "\\n" line ends.

    Where the encoding had to be guessed, a notice is added to `notices`.
    """
    where = Location(str(path))
    try:
        if path.exists() and not path.is_file():
            raise BridgeError("this is not a regular file", where)
        with path.open("rb") as stream:
            data = stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise BridgeError(f"cannot read the file: {error.strerror}", where) from None
    if data.startswith(b"\x89HDF"):
        raise BridgeError("this is an HDF5 file, and text is needed here", where)
    if len(data) > limits.FILE_BYTES:
        raise BridgeError(f"the file is larger than the limit of {limits.FILE_BYTES >> 20} MB", where)
    text = _decode(data, where, [] if notices is None else notices).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise BridgeError("this is a binary file, not XML or YAML text", where)
    if not text.strip():
        raise BridgeError("the file is empty", where)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, where: Location, notices: list[str]) -> str:
    """Go by the byte-order mark; else try UTF-8, the encoding that XML declares, and Windows-1252."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == 1:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8-sig"):
            raise BridgeError(f"the file is cut off, or is not valid {encoding}", where) from None
    if not encoding and (declared := _DECLARED.match(data)):
        with suppress(LookupError, ValueError):
            if not (name := codecs.lookup(declared[1].decode()).name).startswith(_NO_CODE_PAGES):
                return data.decode(name)
    # Byte by byte, so that what is valid UTF-8 stays so.
    text = data.decode("utf-8", "surrogateescape")
    if first := _STRAY_BYTE.search(text):
        rest, count = _STRAY_BYTE.subn("", text)
        line = len(re.findall("\r*\n|\r", text[: first.start()])) + 1
        shown = f"0x{ord(first[0]) & 0xFF:02X} as '{first[0].translate(_AS_WINDOWS_1252)}'"
        if rest.isascii():
            cause = f"the file is not UTF-8, and is read as Windows-1252 (Latin-1), so byte {shown}"
        else:
            noun = "bytes" if count > 1 else "byte"
            cause = f"this UTF-8 file has {count} stray {noun}, read as Windows-1252, so {shown}"
        notices.append(f"{Location(where.file, line)}: {cause} (check that, and save the file as UTF-8)")
    return text.translate(_AS_WINDOWS_1252)


@contextmanager
def atomic_file(path: Path, inputs: Iterable[str] = ()) -> Iterator[BinaryIO]:
    """Open a stream whose content replaces `path` only once it is complete, and never replaces an input."""
    where = Location(str(path))
    refuse_input(path, inputs)
    try:
        if path.exists() and not path.is_file():
            with path.open("wb") as stream:  # a pipe or device cannot be replaced
                yield stream
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.part")
        try:
            with partial.open("xb") as stream:
                yield stream
            if target.exists():
                partial.chmod(target.stat().st_mode)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise BridgeError(f"cannot write the file: {error.strerror}", where) from None


def write_files(
    contents: Mapping[Path, bytes | Callable[[BinaryIO], None]], inputs: Sequence[str] = ()
) -> None:
    """Write files that belong together, each given as bytes or as a function that writes them.

    All are on the disk before any replaces its predecessor, so that a full disk leaves the old ones whole.
    """
    with ExitStack() as pending:
        for path, content in contents.items():
            stream = pending.enter_context(atomic_file(path, inputs))
            if isinstance(content, bytes):
                stream.write(content)
            else:
                content(stream)
            stream.flush()
            if len(contents) > 1 and stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
                os.fsync(stream.fileno())
            stream.close()


def write_text(path: Path, text: str, inputs: Iterable[str] = ()) -> None:
    with atomic_file(path, inputs) as stream:
        stream.write(text.encode("utf-8"))


def refuse_input(path: Path, inputs: Iterable[str]) -> None:
    """Raise if `path` is one of the input files, under any name."""
    if path.exists() and any(Path(name).exists() and path.samefile(name) for name in inputs):
        raise BridgeError("this file is an input, and is never overwritten", Location(str(path)))


def path_from(folder: Path, target: Path) -> Path:
    """The relative path from a folder to a file, or the whole path if it is on another Windows drive."""
    try:
        return Path(os.path.relpath(target, folder))
    except ValueError:
        return target


def leaves_its_folder(name: str) -> bool:
    """Whether a file name is absolute or holds `..`, on any operating system."""
    path = PureWindowsPath(name)  # reads both kinds of slash, and drive letters
    return bool(path.anchor) or ".." in path.parts


def relative_output_name(name: str, where: Location | None = None) -> Path:
    """An output file's name as a path that stays below whichever folder it is joined to."""
    path = PureWindowsPath(name)
    if leaves_its_folder(name) or not path.parts or "\0" in name:
        raise BridgeError(
            f"the output file '{name}' would lie outside the output folder",
            where,
            "use a relative name without '..'",
        )
    return Path(*path.parts)


def output_path(folder: Path, name: str) -> Path:
    """Join an output file's name to a folder, and refuse one that leads out of it, also through a link."""
    path = folder / relative_output_name(name)
    if not path.resolve().is_relative_to(folder.resolve()):
        raise BridgeError(f"the output file '{name}' would lie outside {folder}, through a link")
    return path
