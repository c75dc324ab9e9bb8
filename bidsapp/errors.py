"""Errors that a user can mend. Each message says which file, what was found and what to do."""


class TractpathError(Exception):
    """Base of every error that is shown as a message, without a traceback."""


class UsageError(TractpathError):
    """The options contradict each other or the data."""


class InvalidDatasetError(TractpathError):
    """The input folder is not a BIDS dataset."""


class NothingSelectedError(TractpathError):
    """The labels and filters matched no scan."""


class BadDataError(TractpathError):
    """A file exists, but its content cannot be used."""


class MissingInputError(TractpathError):
    """A file or folder that is needed does not exist."""


class CannotWriteError(TractpathError):
    """An output cannot be written."""
