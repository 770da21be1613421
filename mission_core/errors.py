"""The two ways in which a command fails without a traceback."""


class BadInput(Exception):
    """Input that cannot be used; the message names the file, the place and the cause. Exit code 2."""


class FellShort(Exception):
    """Valid input, but the job cannot be or was not done; the message says what would fix it. Exit code 1."""
