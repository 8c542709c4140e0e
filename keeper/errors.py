"""Failures that the command line reports as one message, without a traceback."""


class KeeperError(Exception):
    """A failure at run time. Its message names the cause and never holds a secret."""

    exit_code = 1


class ConfigError(KeeperError):
    """Bad usage or configuration. Its message names the setting."""

    exit_code = 2
