"""Which models a set of conditions calls for, and their restart when the conditions change."""

from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from random import Random
from typing import Any

from channel.blocks import BLOCK_S
from channel.models import processes
from channel.models.processes import NEVER, Model
from channel.models.radio import FrameErrors
from channel.models.settings import Conditions


class Effect(Enum):
    FLIP = auto()
    LOSE = auto()
    SLIP = auto()
    DUPLICATE = auto()
    REORDER = auto()


def _bit_errors(random: Random, start: int, rate: float, mean_spell: float | None) -> Model:
    return processes.bursts(random, start, rate, mean_spell, density=0.5)


def _radio_blocks(random: Random, start: int, rate: float, mean_run: float | None, size: int) -> Model:
    noise = Random(random.random())
    return processes.Garbled(
        noise.getrandbits, processes.bursts(random, -(-start // size), rate, mean_run), size
    )


def _radio_frames(
    random: Random, start: int, rate: float, mean_run: float | None, size: int, *errors: Any
) -> Model:
    draw = partial(FrameErrors(*errors).draw, Random(random.random()))
    return processes.Garbled(draw, processes.bursts(random, -(-start // size), rate, mean_run), size)


def _outages(random: Random, start: int, every_s: float, length_s: float) -> Model:
    return processes.Outages(random, start, every_s / BLOCK_S, round(length_s / BLOCK_S))


def _independent(random: Random, start: int, rate: float) -> Model:
    return processes.bursts(random, start, rate, None)


# The keys that are a model's arguments; the first switches it on, and names its random sequence.
_RECIPES: dict[tuple[str, ...], tuple[Effect, Callable[..., Model]]] = {
    ("ber", "ber_burst"): (Effect.FLIP, _bit_errors),
    ("radio_bler", "radio_bler_burst", "radio_block_bits"): (Effect.FLIP, _radio_blocks),
    (
        "radio_fer",
        "radio_fer_burst",
        "radio_frame_bits",
        "radio_density",
        "radio_cluster",
        "radio_cluster_gap",
    ): (Effect.FLIP, _radio_frames),
    ("loss", "loss_burst"): (Effect.LOSE, processes.bursts),
    ("gemodel",): (Effect.LOSE, processes.gemodel),
    ("four_state",): (Effect.LOSE, processes.four_state),
    ("outage_every_s", "outage_s"): (Effect.LOSE, _outages),
    ("slip",): (Effect.SLIP, _independent),
    ("duplicate",): (Effect.DUPLICATE, _independent),
    ("reorder",): (Effect.REORDER, _independent),
}


def effects_of(conditions: Conditions) -> set[Effect]:
    return {effect for keys, (effect, _) in _RECIPES.items() if getattr(conditions, keys[0])}


class Impairments:
    """The running models. Each has its own random sequence, so adding one leaves the others' hits alone."""

    def __init__(self, seed: str) -> None:
        self._seed = seed
        self._arguments: dict[str, tuple[Any, ...]] = {}
        self._bit_models: dict[str, Model] = {}
        self._block_models: dict[str, tuple[Effect, Model]] = {}
        self.next_bit = NEVER
        self.next_block = NEVER
        """Nothing happens before these positions."""

    def follow(self, conditions: Conditions, bit: int, block: int) -> None:
        """Restarts, from this place on the line, the models whose keys have changed."""
        for keys, (effect, build) in _RECIPES.items():
            name, arguments = keys[0], tuple(getattr(conditions, key) for key in keys)
            if self._arguments.get(name) == arguments:
                continue
            self._arguments[name] = arguments
            self._bit_models.pop(name, None)
            self._block_models.pop(name, None)
            if arguments[0]:
                start = bit if effect is Effect.FLIP else block
                self.add(name, effect, build(Random(f"{self._seed} {name} {start}"), start, *arguments))

    def add(self, name: str, effect: Effect, model: Model) -> None:
        if effect is Effect.FLIP:
            self._bit_models[name] = model
            self.next_bit = min(self.next_bit, model.next_at)
        else:
            self._block_models[name] = (effect, model)
            self.next_block = min(self.next_block, model.next_at)

    def flips(self, start: int, end: int) -> int:
        """Bit i is set if bit `start + i` of the line flips."""
        mask = 0
        self.next_bit = NEVER
        for model in self._bit_models.values():
            mask ^= model.mask(start, end)
            self.next_bit = min(self.next_bit, model.next_at)
        return mask

    def effects(self, block: int) -> list[Effect]:
        running = self._block_models.values()
        effects = [effect for effect, model in running if model.mask(block, block + 1)]
        self.next_block = min((model.next_at for _, model in running), default=NEVER)
        return effects
