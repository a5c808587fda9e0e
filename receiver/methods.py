"""The receiver methods by name, each a small composition of stages."""

from collections.abc import Callable
from dataclasses import replace

from receiver.concealment.jiang import EmbeddedConcealment
from receiver.concealment.jm import JmConcealment
from receiver.concealment.matching import MatchingConcealment
from receiver.concealment.plain import GreyFill, MeanConcealment
from receiver.concealment.revision import ReferenceReviser
from receiver.concealment.yang import AdaptiveConcealment
from receiver.custom.registry import USER_METHODS
from receiver.custom.stage import UserStage
from receiver.detection.dropper import DamageDropper
from receiver.detection.gao import WalkBackDetector
from receiver.detection.kong import JointDetector
from receiver.detection.locator import DamageLocator
from receiver.detection.yang import TwoStepDetector
from receiver.embedded import Lookahead
from receiver.pictures import ReceiverSettings
from receiver.repair.channel_model import ChannelModel
from receiver.repair.likelihood import SymbolModel
from receiver.repair.mender import SduMender
from receiver.stage import Method


def _kong(settings: ReceiverSettings) -> Method:
    detector = JointDetector()
    return Method([MeanConcealment()], [detector], learners=[detector])


def _yang(settings: ReceiverSettings) -> Method:
    detector = TwoStepDetector()
    return Method([AdaptiveConcealment()], [detector], learners=[detector], salvage=False)


def _jiang(settings: ReceiverSettings) -> Method:
    lookahead = Lookahead()
    return Method([EmbeddedConcealment(lookahead), JmConcealment()], [DamageDropper()], lookahead=lookahead)


def _best(settings: ReceiverSettings) -> Method:
    without, model, channel = settings.without, SymbolModel(), ChannelModel()
    mender = SduMender(model, channel, without)
    matching = MatchingConcealment()
    concealment = MeanConcealment() if "concealment" in without else matching
    locator = DamageLocator(model, channel, matching, picks_up="pickup" not in without)
    reviser = (
        None if without & {"revision", "concealment"} else ReferenceReviser(matching, MatchingConcealment())
    )
    lookahead = Lookahead()
    embedded = EmbeddedConcealment(lookahead, intra_pictures=False)
    return Method(
        [embedded, concealment],
        [] if "location" in without else [locator],
        lookahead=None if "embedded" in without else lookahead,
        learners=[matching, locator.screening],
        reviser=reviser,
        mender=mender,
        judges_repairs=True,
        invents_lost_pictures="lost-pictures" not in without,
    )


_METHODS: dict[str, Callable[[ReceiverSettings], Method]] = {
    "best": _best,
    "kong": _kong,
    "yang": _yang,
    "gao": lambda _: Method([MeanConcealment()], [WalkBackDetector()]),
    "jiang": _jiang,
    "jm": lambda _: Method([JmConcealment()], [DamageDropper()]),
    "none": lambda _: Method([GreyFill()], salvage=False, conceals=False),
    "ffmpeg": lambda _: Method([MeanConcealment()], shows_ffmpeg=True),
}
METHOD_NAMES = tuple(_METHODS)
"""The built-in ones."""
BEST_STAGES = (
    "repair",
    "pixel-tests",
    "framing",
    "location",
    "pickup",
    "concealment",
    "lost-pictures",
    "revision",
    "embedded",
)
"""What `ReceiverSettings.without` can switch off."""


def method_names() -> tuple[str, ...]:
    """With the users' own, as far as they have been registered."""
    return (*METHOD_NAMES, *USER_METHODS)


def build_method(settings: ReceiverSettings) -> Method:
    if (own := USER_METHODS.get(settings.method)) is None:
        return _METHODS[settings.method](settings)
    base = build_method(replace(settings, method=own.base))
    if own.role == "detection":
        return replace(base, detection=[UserStage(own)], judges_repairs=False)
    return replace(base, concealment=[UserStage(own)], lookahead=None, reviser=None, conceals=True)
