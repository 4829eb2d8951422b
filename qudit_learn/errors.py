"""The two errors that the package raises on purpose."""


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix."""


class BackendError(RuntimeError):
    """A backend or one of its jobs failed. Whatever had finished is in the run folder."""
