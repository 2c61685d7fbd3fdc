"""The errors and the warning that fastmpo raises on purpose."""


class FastmpoError(Exception):
    """A failure, such as a full disk, whose message is complete for a user."""


class InputError(FastmpoError, ValueError):
    """A `FastmpoError` and a `ValueError`: the request breaks a rule or a limit."""


class LostStateError(InputError):
    """Nothing is left of what was evolved, or nothing that has a positive trace."""


class DamagedFileError(InputError):
    """A stored file is cut short, altered or not ours."""


class NewerFormatError(InputError):
    """A stored file is whole, but a later release wrote it."""


class AccuracyWarning(UserWarning):
    """A number may be further from the truth than its reader would assume."""
