"""Errors that reach the user as one line, with no traceback. Each names the file, the place and the cure."""


class GeotdoaError(Exception):
    """The work failed."""

    exit_status = 1


class InputError(GeotdoaError):
    """A data file cannot be read as what it should be."""


class NewerFormat(InputError):
    """A later release wrote the file. It is not damaged, and must not be written over."""


class UsageError(GeotdoaError):
    """The command line or a config file is wrong, so trying again cannot help."""

    exit_status = 2
