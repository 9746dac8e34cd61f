"""What becomes of a picture that cannot be drawn, or cannot be written."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from femsesop.core._errors import InputError
from femsesop.io._files import replacing


class WriteError(InputError):
    """The folder did not take a file."""


@contextmanager
def writing(path: Path) -> Iterator[IO[bytes]]:
    """``replacing``, with faults that can be told from those of the drawing."""
    try:
        with replacing(path, "wb") as file:
            yield file
    except InputError as error:
        raise WriteError(str(error)) from error


class Faults:
    """Turns faults into notes: the numbers are saved, and no picture is worth ending a run for.

    Attributes:
        notes: What is missing, and why.
    """

    def __init__(self, must_write: bool) -> None:
        self.notes: list[str] = []
        self._must_write = must_write

    @contextmanager
    def noted(self, loss: str) -> Iterator[None]:
        """Note a fault of this block, after the words on what is lost, and go on."""
        try:
            yield
        except Exception as error:
            if self._must_write and isinstance(error, WriteError):
                raise
            self.notes.append(f"{loss}: {error if isinstance(error, InputError) else repr(error)}")
