"""The one way in from a file, and the one way out."""

import codecs
import gzip
import io
import logging
import os
import secrets
import zlib
from pathlib import Path

from mlphylo.errors import InputError

_log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]

MAX_BYTES = 1 << 30
MAX_EXPANSION = 500
"""Beyond the first 32 MB, gzip may expand this many times. Real alignments reach about 100."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a ZIP archive or an Office document",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"%PDF": "a PDF document",
    b"{\\rtf": "a rich-text document",
}
# No-break and zero-width spaces, and the end-of-file mark of DOS.
_INVISIBLE = {"\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""}


def _too_large(name: str, what: str) -> InputError:
    return InputError(f"{name} {what}, which is past the limit. Split it, for example by gene.")


def _gunzip(packed: bytes, name: str) -> bytes:
    limit = min(MAX_BYTES, max(32 << 20, MAX_EXPANSION * len(packed)))
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as stream:
            size = 0
            while size <= limit and (piece := stream.read(1 << 22)):
                size += len(piece)
        if size > limit:
            raise _too_large(name, f"expands from {len(packed):,} to more than {limit:,} bytes")
        return gzip.decompress(packed)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is a truncated or damaged gzip file ({error}).") from None


def decode(content: bytes, name: str) -> str:
    """Return a file's text with plain newlines, whatever its compression and encoding."""
    if content.startswith(b"\x1f\x8b"):
        content = _gunzip(content, name)
    for signature, what in _BINARY.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {what}, not text. Save it as plain text, or gzip that.")
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), "utf-8")
    head = content[:400]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{name} is a binary file, or truncated {encoding} text.") from None
        try:
            text = content.decode("cp1252")  # Latin-1, with Windows' punctuation in its gaps
        except UnicodeDecodeError:
            text = content.decode("latin-1")
        _log.warning(
            "%s is not UTF-8, so it was read as Western European text. If a name looks wrong, "
            "save the file as UTF-8.",
            name,
        )
    if "\0" in text or any(chr(code) in text[:4000] for code in range(1, 7)):
        raise InputError(f"{name} is a binary file, not text. Export the data as plain text.")
    for old, new in {"\r\n": "\n", "\r": "\n", **_INVISIBLE}.items():
        text = text.replace(old, new)
    if not text or text.isspace():
        raise InputError(f"{name} is empty.")
    return text


def read_bytes(path: PathLike) -> bytes:
    """Return a file's content, or say why not."""
    name = os.fspath(path)
    try:
        with open(path, "rb") as stream:
            known = os.fstat(stream.fileno()).st_size  # zero for a pipe
            content = b"" if known > MAX_BYTES else stream.read(known + 1 if known else MAX_BYTES)
    except FileNotFoundError:
        raise InputError(f"There is no file {name}. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{name} is a folder; give a file.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {name[:200]}: {reason}.") from None
    if max(known, len(content)) >= MAX_BYTES:
        raise _too_large(name, f"holds more than {MAX_BYTES >> 20} MB")
    return content


def read_text(path: PathLike) -> str:
    """Return a file's text; see `decode`."""
    return decode(read_bytes(path), os.fspath(path))


def refuse_existing(path: PathLike) -> None:
    """Raise if writing to `path` would replace something."""
    if os.path.lexists(path):
        raise InputError(
            f"{os.fspath(path)} exists already. Choose another name, or pass --overwrite."
        )


def check_folder(folder: PathLike) -> None:
    """Raise unless the folder can be made and written to."""
    path = Path(folder)
    nearest = next(each for each in (path, *path.absolute().parents) if os.path.lexists(each))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write into {nearest}: it is not a writable folder.")


def write_file(path: PathLike, content: str | bytes, *, overwrite: bool = False) -> None:
    """Write a whole file or nothing: the content takes the name only once it is on disk."""
    target = Path(path)
    partial = target.parent / f".{secrets.token_hex(8)}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(partial, "xb") as stream:
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
            if not overwrite:
                refuse_existing(target)
            os.replace(partial, target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Choose another place."
        ) from None
