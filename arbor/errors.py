"""The two ways in which a command fails."""


class InputError(ValueError):
    """Bad input or usage (exit status 2). The message names the place, the cause and the way out."""


class RunError(RuntimeError):
    """A run that failed although its input was good (exit status 1)."""
