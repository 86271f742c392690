"""Write a file so that it is either wholly new or untouched."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from netrisk.models.errors import InputError

_NAME_KEPT = 40  # Characters of the name in the temporary one, which must fit wherever the name fits.


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a temporary file that takes the place of ``path`` once it is complete and on disk."""
    final = Path(os.path.realpath(path))
    partial = final.parent / f".{final.name[:_NAME_KEPT]}.{uuid.uuid4().hex[:8]}.partial"
    try:
        # Renaming needs only the folder's permission, so it would replace a device or a protected file.
        if final.exists() and not final.is_file():
            raise OSError("it is a folder or a device, and not a file")
        if final.exists() and not os.access(final, os.W_OK):
            raise OSError("it is read-only")
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if final.is_file():
            shutil.copymode(final, partial)
        partial.replace(final)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()
