"""A seal is a file's own SHA-256 inside it. It shows that pycosim wrote the file, and that nobody has changed it."""

from __future__ import annotations

import hashlib
import re
from pathlib import Path

_LABEL = "pycosim-sha256:"
BLANK_SEAL = _LABEL + "0" * 64
_SEAL = re.compile(_LABEL.encode() + rb"[0-9a-f]{64}")


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sealed(content: bytes) -> bytes:
    """Fills in the last BLANK_SEAL, which the caller has put where the format allows a comment."""
    before, blank, after = content.rpartition(BLANK_SEAL.encode())
    assert blank
    return before + f"{_LABEL}{hashlib.sha256(content).hexdigest()}".encode() + after


def has_seal(content: bytes) -> bool:
    return _LABEL.encode() in content


def is_intact(content: bytes) -> bool:
    """Tells whether the content has a seal that still matches it."""
    position = content.rfind(_LABEL.encode())
    if position < 0 or not _SEAL.match(content, position):
        return False
    with_blank_seal = content[:position] + BLANK_SEAL.encode() + content[position + len(BLANK_SEAL) :]
    return sealed(with_blank_seal) == content


def is_sealed(path: Path, opening: bytes) -> bool:
    """Tells whether the file begins with `opening` and has an intact seal."""
    content = path.read_bytes()
    return content.startswith(opening) and is_intact(content)
