"""Writing a file so that it is either complete or not changed at all."""

import contextlib
import errno
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Give a binary file that takes the place of `path` when the block ends without an error.

        with atomic_write("model.npz") as file:
            np.savez(file, mean=mean)

    A symbolic link is followed, and an earlier file's permissions are kept. A pipe or a device
    cannot be replaced, so it is written directly.
    """
    given = Path(os.path.expanduser(path))
    check_writable(path)
    if given.exists() and not given.is_file():
        with open(given, "wb") as device:
            yield device
        return
    target = Path(os.path.realpath(given))
    # Beside the target, because a rename is atomic only within one file system.
    temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        with open(temporary, "x+b") as file:
            with contextlib.suppress(OSError):  # a new file, or a disk without permissions
                os.chmod(temporary, stat.S_IMODE(target.stat().st_mode))
            yield file
        _sync(temporary, os.O_WRONLY)
        os.replace(temporary, target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(temporary)):
            raise
        raise _failure(error.errno, path, f"{error.strerror}. Any earlier file is intact") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
    with contextlib.suppress(OSError):  # Windows and some network disks cannot sync a folder
        _sync(target.parent, os.O_RDONLY)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the OSError that writing `path` would, so that long work can fail before it starts."""
    given = Path(os.path.expanduser(path))
    folder = Path(os.path.realpath(given)).parent
    if given.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise _failure(errno.EISDIR, path, "it is a folder. Add a file name")
    if given.exists() and not os.access(given, os.W_OK):
        raise _failure(errno.EACCES, path, "it is read-only. Choose another name")
    if given.exists() and not given.is_file():
        return
    if not folder.is_dir():
        raise _failure(errno.ENOENT, path, f"the folder {folder} does not exist. Create it first")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise _failure(errno.EACCES, path, f"the folder {folder} is read-only. Choose another")


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _failure(code: int, path: str | os.PathLike[str], reason: str) -> OSError:
    """The usual subclass for the code, with a message that has no "[Errno 2]" in front."""
    error = type(OSError(code, ""))(f"Cannot write {os.fspath(path)}: {reason}.")
    error.errno = code
    return error
