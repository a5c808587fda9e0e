"""The SIP passwords, which come from the environment so that no result or command line holds them."""

import os

from channel.errors import ChannelError
from channel.sip.digest import PASSWORD_VARIABLE, USER_VARIABLE, Credentials

LISTEN_PASSWORD_VARIABLE, LISTEN_USER_VARIABLE = "EMU324_SIP_LISTEN_PASSWORD", "EMU324_SIP_LISTEN_USER"


def given(usual_user: str | None) -> Credentials | None:
    """To whoever challenges us."""
    return _read(PASSWORD_VARIABLE, USER_VARIABLE, usual_user)


def demanded(*, only_listens: bool) -> Credentials | None:
    """Of our callers. One who neither calls nor registers has no other use for the usual password."""
    if only_listens and LISTEN_PASSWORD_VARIABLE not in os.environ:
        return _read(PASSWORD_VARIABLE, USER_VARIABLE, None)
    return _read(LISTEN_PASSWORD_VARIABLE, LISTEN_USER_VARIABLE, None)


def _read(password_variable: str, user_variable: str, usual_user: str | None) -> Credentials | None:
    password, user = os.environ.get(password_variable), os.environ.get(user_variable) or usual_user
    if user and not user.isprintable():
        raise ChannelError(f"{user_variable} has a character in it that cannot be sent")
    return Credentials(password, user) if password else None
