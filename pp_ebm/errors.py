"""The one error that users are meant to see."""


class UserError(Exception):
    """Bad input. The message is one line that names the file or option, the cause and the next step."""
