"""Writing a file so that a failure leaves the earlier one whole."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit._types import PathLike


def _scratch_name(target: Path) -> str:
    """Make a hidden name with the target's ending, which tells writers the format."""
    return f".{uuid.uuid4().hex[:12]}.{target.name[-50:]}"


def _try_writing(target: Path, folder: Path) -> None:
    """Make and remove a file in the folder that `target` needs. Permissions do not show a read-only disk."""
    try:
        with suppress(FileNotFoundError):
            target.stat()  # This fails for a name that is too long, and for a loop of links.
        trial = folder / _scratch_name(target)
        trial.touch(exist_ok=False)
        trial.unlink()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{target}: cannot write: {cause}") from None


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse an output that is one of the inputs or cannot be written. Call it before any long work."""
    target = Path(path).expanduser()
    if os.path.isdir(target):  # noqa: PTH112 (Path's tests raise on a name that is too long)
        raise InputError(f"{target}: cannot write a file here, it is a folder")
    if not os.path.isdir(target.parent):  # noqa: PTH112
        raise InputError(f"{target}: cannot write, the folder {target.parent} does not exist")
    is_pipe_or_device = os.path.exists(target) and not os.path.isfile(target)  # noqa: PTH110, PTH113
    if not is_pipe_or_device:
        _try_writing(target, Path(os.path.realpath(target)).parent)
    for source in inputs:
        with suppress(OSError):
            if target.samefile(source):
                raise InputError(f"{target}: this is an input file and will not be overwritten")
    return target


def check_output_folder(folder: PathLike) -> None:
    """Refuse a folder that can neither be written to nor made. Call it before any long work."""
    target = Path(folder).expanduser()
    levels = (target, *target.absolute().parents)
    _try_writing(target, next(level for level in levels if os.path.lexists(level)))


@contextmanager
def replacing(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a scratch path with the same ending, and move it onto `path` once it is complete."""
    target = check_output(path, inputs)
    name = _scratch_name(target)
    scratch = target.with_name(name)
    try:
        # A move would replace a link, a pipe or a device itself, not what it leads to.
        is_pipe_or_device = target.exists() and not target.is_file()
        if is_pipe_or_device:
            scratch = Path(tempfile.gettempdir(), name)
            yield scratch
            target.write_bytes(scratch.read_bytes())
            return
        final = target.resolve()
        scratch = final.with_name(name)
        yield scratch
        with scratch.open("rb+") as stream:
            os.fsync(stream.fileno())
        with suppress(OSError):
            shutil.copymode(final, scratch)
        scratch.replace(final)
    except OSError as error:
        raise InputError(f"{target}: cannot write: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str, inputs: Iterable[PathLike] = ()) -> None:
    """Write UTF-8 text, with its line endings as they are."""
    with replacing(path, inputs) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


@contextmanager
def filling(folder: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a scratch folder, and move its files into `folder` once all of them are complete."""
    target = Path(folder).expanduser()
    inputs = list(inputs)
    remove_on_failure: list[Path] = []
    try:
        remove_on_failure = [level for level in (target, *target.parents) if not level.exists()]
        target.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=target) as scratch:
            try:
                yield Path(scratch)
            except InputError as error:
                raise InputError(str(error).replace(scratch, str(target))) from error
            # Every destination is checked before the first file is moved.
            destinations = {
                made: check_output(target / made.name, inputs) for made in Path(scratch).iterdir()
            }
            for made, destination in destinations.items():
                made.replace(destination)
        remove_on_failure = []
    except OSError as error:
        raise InputError(f"{target}: cannot write: {error.strerror or error}") from error
    finally:
        for level in remove_on_failure:
            with suppress(OSError):
                level.rmdir()
