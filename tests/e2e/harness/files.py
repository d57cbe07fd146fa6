"""Looking into a data folder, and damaging it. `store/frame.h` has the layout of a segment."""

import contextlib
import ctypes
import struct
from collections.abc import Iterator
from pathlib import Path

from .site import Site

KIB = 1024
MIB = 1024 * KIB
FILE_HEADER_SIZE = 16
FRAME_FIXED_SIZE = 36
FRAME_STATE = 64
FRAME_SIZES = struct.Struct("<4xBBHI")  # kind, flags, key size, body size
OPTIONAL_FIELD_FLAGS = 0b11
OPTIONAL_FIELD_SIZE = 8


def files_in(folder: Path) -> dict[Path, bytes]:
    """Every file below a folder. A running node may remove some meanwhile."""
    files = {}
    for path in sorted(folder.rglob("*")):
        with contextlib.suppress(FileNotFoundError, IsADirectoryError):
            files[path] = path.read_bytes()
    return files


def folder_size(site: Site) -> int:
    return sum(map(len, files_in(site.data_dir).values()))


def store_files(site: Site, suffix: str, namespace: str = "default") -> list[Path]:
    """Oldest first."""
    return sorted((site.data_dir / "namespaces" / namespace).rglob(f"*.{suffix}"))


def files_holding(site: Site, marker: bytes) -> list[Path]:
    return [path for path, content in files_in(site.data_dir).items() if marker in content]


def find(site: Site, marker: bytes) -> tuple[Path, int]:
    """The last place in the segments that holds these bytes."""
    path = [path for path in files_holding(site, marker) if path.suffix == ".segment"][-1]
    return path, path.read_bytes().rindex(marker)


def frames(segment: Path) -> Iterator[tuple[int, int]]:
    """The kind of each frame, and the offset of its body."""
    content = segment.read_bytes()
    offset, end = FILE_HEADER_SIZE, len(content.rstrip(b"\0"))
    while offset < end:
        kind, flags, key_size, body_size = FRAME_SIZES.unpack_from(content, offset)
        optional_size = OPTIONAL_FIELD_SIZE * (flags & OPTIONAL_FIELD_FLAGS).bit_count()
        offset += FRAME_FIXED_SIZE + optional_size + key_size
        yield kind, offset
        offset += body_size


def checksum(content: bytes) -> int:
    """XXH3 of 64 bits. A file's header keeps the low half."""
    xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits
    xxh3.restype = ctypes.c_uint64
    return xxh3(content, ctypes.c_size_t(len(content)))


def overwrite(path: Path, offset: int, content: bytes) -> None:
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(content)


def flip_bit(path: Path, offset: int) -> None:
    overwrite(path, offset, bytes([path.read_bytes()[offset] ^ 0x10]))
