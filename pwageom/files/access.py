"""Reading and writing files within the limits, with errors that name the file."""

import codecs
import io
import lzma
import os
import secrets
import zipfile
import zlib
from pathlib import Path

from pwageom import limits
from pwageom.errors import InputError, LimitError

PathLike = str | os.PathLike[str]

ZIP_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    ValueError,
    RuntimeError,
)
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
    return archive


def require_writable(path: PathLike) -> None:
    """Raise now if `write_atomically` would fail for want of a folder or a permission."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device")
        _beside(target).unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_atomically(path: PathLike, content: bytes) -> None:
    """Replace a file in one step, so that a kill leaves either the old or the new one."""
    require_writable(path)
    target = Path(os.path.realpath(path))
    draft = _beside(target)
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


def _beside(target: Path) -> Path:
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    draft.touch(exist_ok=False)
    return draft
