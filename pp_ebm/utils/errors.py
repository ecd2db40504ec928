"""The errors that users are meant to see."""


class UserError(Exception):
    """Bad input. The message is one line that names the file or option, the cause and the next step."""


class UnknownPart(UserError):
    """A config names a term, a move or the like that is neither built in nor defined by a plugin."""


class CodeError(UserError):
    """A mistake in a term or a move. The message begins with its file and line."""
