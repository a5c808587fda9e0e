class PluginError(ValueError):
    """A user's stage that cannot be registered, loaded or sent to a worker."""


class StageError(RuntimeError):
    """A user's stage raised, or wrote where it may not. The message gives their file and line."""
