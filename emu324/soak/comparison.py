"""What a comparison runs: a soak over the receiver's methods."""

from collections.abc import Iterable

from emu324.plugins.registering import EVERY_METHOD
from receiver.custom.registry import USER_METHODS
from receiver.methods import method_names

USUAL_METHODS = ("best", "kong", "ffmpeg", "none")


def compared_methods(names: Iterable[str] | None) -> list[str]:
    """By default the user's own and the usual ones. `all` stands for each that is not otherwise named."""
    if names is None:
        return [*USER_METHODS, *USUAL_METHODS]
    named = [name.strip() for name in names]
    rest = [name for name in method_names() if name not in named]
    return [each for name in named for each in (rest if name.lower() == EVERY_METHOD else [name])]
