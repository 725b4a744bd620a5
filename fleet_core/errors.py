"""The two ways to fail. Each message is one line that names the cause and the remedy."""


class BadInputError(ValueError):
    """A scenario, file or flag is wrong. The command line exits with status 2."""


class RunFailedError(RuntimeError):
    """The input was sound, but the machine, the broker or a peer failed. Exit status 1."""
