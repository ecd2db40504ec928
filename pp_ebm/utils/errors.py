"""Defines the errors that are shown to users as a message, with no traceback."""


class UserError(Exception):
    """The error raised for bad input.

    Its message is one line that names the file or option, the cause and the next step.
    """


class UnknownPart(UserError):
    """The error raised when a config names a term, move or other part that is not built in and is in no plugin."""


class CodeError(UserError):
    """The error raised for a mistake in a user's term or move. Its message begins with the file and line."""
