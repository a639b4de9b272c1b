"""The two errors a user can meet."""


class InputError(ValueError):
    """Bad options, data or surroundings. The message gives the cause and the remedy."""


class ModelError(RuntimeError):
    """The user's code raised. The message holds the rank and the traceback."""
