"""The errors and the warning that fastmpo raises on purpose."""


class FastmpoError(Exception):
    """A failure whose message is complete for a user. The command line exits with status 1."""


class InputError(FastmpoError, ValueError):
    """The request breaks a rule or a limit. The command line exits with status 2."""


class LostStateError(InputError):
    """Nothing is left of what was evolved, or nothing that has a positive trace."""


class DamagedFileError(InputError):
    """A stored file is cut short, altered or not ours."""


class NewerFormatError(InputError):
    """A stored file is whole, but a later release wrote it."""


class AccuracyWarning(UserWarning):
    """A number may be further from the truth than its reader would assume."""
