"""The package's own errors. Each message is one line: the cause, then the remedy."""


class BgsubError(Exception):
    """The base of every error that bgsub raises on purpose."""


class SettingsError(BgsubError, ValueError):
    """A setting is out of range, or a combination of settings has no meaning."""


class InapplicableError(SettingsError):
    """A setting would have no effect beside the others."""

    key: str
    """The setting's name."""


class InputError(BgsubError):
    """A video, a mask or another input is missing, unreadable or unfit."""


class LimitError(InputError):
    """The job is past a limit on frame size, memory or disk."""


class OutputError(BgsubError):
    """The results cannot be written where they were asked for."""
