"""Reading and writing files within the limits, with errors that name the file."""

import codecs
import io
import os
import secrets
import stat
import zipfile
import zlib
from contextlib import ExitStack, suppress
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZIP_STORED

from pwageom import limits
from pwageom.errors import InputError, LimitError

PathLike = str | os.PathLike[str]

ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)
"""What `zipfile` raises on a damaged archive."""


def read_bytes(path: PathLike) -> bytes:
    """The content of a file no larger than the limit."""
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limits.MAX_FILE_BYTES
            content = b"" if too_large else file.read(limits.MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if too_large or len(content) > limits.MAX_FILE_BYTES:
        raise LimitError(f"{path} is larger than the limit of {limits.MAX_FILE_BYTES} bytes")
    return content


def read_text(path: PathLike) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with every line ending as a newline."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        raise InputError(
            f"{path} is no text file but an archive, such as a certificate or workbook"
        )
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(
            f"{path}, line {line}: byte {content[error.start]:#x} is not valid "
            f"{encoding.removesuffix('-sig').upper()}; save the file as UTF-8"
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in content[:2]:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def open_archive(content: bytes, path: PathLike) -> zipfile.ZipFile:
    """The zip archive in `content`, if it unpacks to no more than the limit."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except ZIP_ERRORS as error:
        raise InputError(f"{path} is damaged or of another format: {error}") from None
    if sum(member.file_size for member in archive.infolist()) > limits.MAX_UNPACKED_BYTES:
        raise LimitError(f"{path} unpacks to more than {limits.MAX_UNPACKED_BYTES} bytes")
    # `zipfile` unpacks the other methods in one piece, whatever size the member declares.
    if {each.compress_type for each in archive.infolist()} - {ZIP_STORED, ZIP_DEFLATED}:
        raise InputError(
            f"{path} is packed by another method than deflate: pack it again with that"
        )
    return archive


def read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    """A member of an archive, of which no more is unpacked than it declares."""
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size)


def is_same_file(first: PathLike, second: PathLike) -> bool:
    """Whether two paths name one file, as names that differ by case do on some file systems.

    If neither exists, the first is made for a moment, so that the file system itself answers.
    """
    if os.path.realpath(first) == os.path.realpath(second):
        return True
    with suppress(OSError), ExitStack() as cleanup:
        if not (os.path.exists(first) or os.path.exists(second)):
            Path(first).touch(exist_ok=False)
            cleanup.callback(os.unlink, first)
        return os.path.samefile(first, second)
    return False


def require_writable(path: PathLike) -> None:
    """Raise now if `write_atomically` would fail for want of a folder or a permission."""
    target = Path(os.path.realpath(path))
    try:
        names_folder = os.path.basename(path) in ("", os.curdir)
        if names_folder or (target.exists() and not target.is_file()):
            raise InputError(f"cannot write {path}: it is a folder or a device")
        _beside(target).unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_atomically(path: PathLike, content: bytes) -> None:
    """Replace a file in one step, so that a kill leaves either the old or the new one.

    The new one has the old one's mode and, where that is allowed, its owner and group.
    """
    require_writable(path)
    target = Path(os.path.realpath(path))
    draft = _beside(target)
    try:
        with draft.open("wb") as file:
            _inherit_access(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


def _inherit_access(old: Path, new: Path) -> None:
    if not old.exists():
        return
    status = old.stat()
    for owner, group in [(-1, status.st_gid), (status.st_uid, -1)] if hasattr(os, "chown") else []:
        with suppress(OSError):
            os.chown(new, owner, group)
    with suppress(OSError):  # Some file systems have no modes.
        new.chmod(stat.S_IMODE(status.st_mode))


def _beside(target: Path) -> Path:
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)
    return draft
