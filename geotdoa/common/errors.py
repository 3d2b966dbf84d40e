"""Errors that reach the user as one line, with no traceback. Each names the file, the place and the cure."""

_END_CHARACTERS = 600  # of a message that quotes a very long key, cell or line


class GeotdoaError(Exception):
    """The work failed."""

    exit_status = 1

    def __str__(self) -> str:
        text = super().__str__()
        is_long = len(text) > 3 * _END_CHARACTERS
        return f"{text[:_END_CHARACTERS]} ... {text[-_END_CHARACTERS:]}" if is_long else text


class InputError(GeotdoaError):
    """A data file cannot be read as what it should be."""


class NewerFormat(InputError):
    """A later release wrote the file. It is not damaged, and must not be written over."""


class UsageError(GeotdoaError):
    """The command line or a config file is wrong, so trying again cannot help."""

    exit_status = 2
