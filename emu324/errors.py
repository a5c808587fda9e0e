"""The two ways in which a run goes wrong. Each message is one line for the user."""

OUR_PACKAGES = ("h223", "codec", "channel", "receiver", "scenarios", "emu324")


class InputError(ValueError):
    """A file, folder or option that cannot be used."""


class RunError(RuntimeError):
    """A run that began and could not finish, or missed one of its expectations."""


def is_bad_input(error: BaseException) -> bool:
    """Each package raises its own kind of ValueError for bad input. Any other kind is a bug."""
    return isinstance(error, ValueError) and type(error).__module__.partition(".")[0] in OUR_PACKAGES
