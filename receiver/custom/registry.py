"""The stages that this process has been given, by the name of the method that each makes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from receiver.custom.blame import Place
from receiver.custom.picture import DamagedPicture

StageFunction = Callable[[DamagedPicture], None]
Role = Literal["detection", "concealment"]


@dataclass(frozen=True, slots=True)
class UserMethod:
    """The method `base`, with `function` in place of one of its halves."""

    name: str
    role: Role
    function: StageFunction
    base: str
    place: Place
    """Where it was registered."""
    module: str = ""
    file: str | None = None
    """What `--plugin` should be given to load it again, if anything."""
    source_digest: str = ""
    """Of `module`'s file, as it then was; empty for a script or a notebook."""


USER_METHODS: dict[str, UserMethod] = {}


def lineage(name: str) -> list[UserMethod]:
    """The method, its base and so on, for as long as they are a user's."""
    methods = []
    while name in USER_METHODS:
        methods.append(USER_METHODS[name])
        name = methods[-1].base
    return methods
