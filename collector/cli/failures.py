"""Turns what the operator can put right into a line on stderr, in place of a traceback."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import click

from schema.bgp.notation import printable
from schema.errors import OperatorError


@contextmanager
def as_click_errors() -> Iterator[None]:
    try:
        yield
    except OperatorError as error:
        raise click.ClickException(printable(str(error))) from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        _drop_unwritable_output()
        what = printable(str(error.filename or "the output"))
        raise click.ClickException(f"cannot write {what}: the disk is full ({error.strerror})") from None


def _drop_unwritable_output() -> None:
    """Python would try it again as it exits, and change the exit code."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
