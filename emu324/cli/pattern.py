"""`emu324 pattern`: describes, converts or fits an error pattern, or makes one from a scenario."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from channel.models.pattern_options import BitOrder, PatternFormat, PatternUnit, PlainFormat, Polarity
from emu324.cli import options
from emu324.errors import InputError

if TYPE_CHECKING:
    from channel.patterns.pattern import Pattern
    from scenarios import Scenario


def pattern(
    path: Annotated[Path | None, typer.Argument(metavar="[FILE]")] = None,
    file_format: Annotated[
        PatternFormat | None, typer.Option("--format", help="By default, from the content.")
    ] = None,
    column: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Which column or array, by name or counted from 1."),
    ] = None,
    unit: Annotated[
        PatternUnit | None,
        typer.Option(help="What a position is; by default, from the format or the scenario."),
    ] = None,
    bit_order: Annotated[BitOrder, typer.Option(help="Which bit of a packed octet comes first.")] = "lsb",
    polarity: Annotated[Polarity | None, typer.Option(help="Inverted means that 1 is good.")] = None,
    guard: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Clean positions that end a burst: 16 bits, or 1 block."),
    ] = None,
    fit: Annotated[
        Path | None,
        typer.Option(metavar="SCENARIO.toml", help="Write a scenario whose channel is fitted to FILE."),
    ] = None,
    origin: Annotated[
        str | None, typer.Option("--from", metavar="SCENARIO", help="Write this scenario's errors, with -o.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="With --from: seconds of the line.")
    ] = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    direction: Annotated[Literal["a-to-b", "b-to-a"] | None, typer.Option(help="With --from.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the pattern here.")
    ] = None,
    to_format: Annotated[PlainFormat, typer.Option(help="The output's format.")] = "g192",
    to_bit_order: Annotated[BitOrder, typer.Option(help="The output's bit order, if packed.")] = "lsb",
    force: Annotated[bool, typer.Option("--force", help="Replace an output that exists.")] = False,
) -> None:
    """Describe, convert or fit an error pattern, or write a scenario's errors as one."""
    from channel.patterns.reading import read_pattern
    from channel.patterns.statistics import DEFAULT_GUARDS, burst_lengths
    from channel.patterns.writing import write_pattern
    from emu324.showing.console.patterns import print_bursts
    from emu324.stored.folder import stand_in_for

    for target in (output, fit):
        if target is not None and target.exists() and not force:
            raise InputError(f"{target} exists; choose another name or add --force")
    if origin is not None:
        if path is not None or fit is not None or output is None:
            raise InputError("--from needs -o FILE, and takes neither a pattern to read nor --fit")
        scenario = options.chosen_scenario(origin, settings, duration_s=duration, seed=seed)
        _export(scenario, direction or "a-to-b", unit, output, to_format, to_bit_order)
        return
    if path is None:
        raise InputError("give a pattern FILE, or --from SCENARIO")
    if settings or (duration, seed, direction) != (None, None, None):
        raise InputError("--duration, --seed, --set and --direction go with --from")
    found = read_pattern(path, file_format, unit, bit_order, polarity, column, option_prefix="--")
    if fit is None:
        print_bursts(found, burst_lengths(found, guard or DEFAULT_GUARDS[found.unit]))
    else:
        _fit(found, path, fit)
    if output is not None:
        with stand_in_for(output) as unfinished:
            write_pattern(found, unfinished, to_format, to_bit_order)


def _fit(found: "Pattern", path: Path, target: Path) -> None:
    from channel.errors import ChannelError
    from channel.fitting.fit import fit_pattern
    from emu324.showing.console.patterns import print_fit
    from emu324.stored.folder import write_text
    from scenarios.files import stated_toml

    if target.exists() and target.samefile(path):
        raise InputError(f"--fit would write over the pattern {path}")
    try:
        fit = fit_pattern(found)
    except ChannelError as error:
        raise InputError(f"{path}: {error}") from None
    name = path.name.encode(errors="replace").decode()
    keys = {"description": f"Fitted to {name}: {fit.model}.", "channel": fit.keys}
    write_text(target, stated_toml(keys))
    print_fit(fit)


def _export(
    scenario: "Scenario",
    direction: str,
    unit: PatternUnit | None,
    output: Path,
    file_format: PlainFormat,
    bit_order: BitOrder,
) -> None:
    from channel.blocks import BLOCK_S
    from channel.line import Channel
    from channel.patterns.writing import write_flags
    from channel.recording import record_errors
    from emu324.stored.folder import stand_in_for

    settings, blocks = scenario.channel.direction(direction), round(scenario.call.duration_s / BLOCK_S)
    channel = Channel(settings, scenario.seed, direction, bitrate=scenario.bearer.bitrate, record=True)
    unit = unit or ("blocks" if channel.units == {"blocks"} else "bits")
    with stand_in_for(output) as unfinished:
        write_flags(record_errors(channel, unit, blocks), unit, unfinished, file_format, bit_order)
    counts = channel.counts
    made = {
        "bits": f"{counts.bits_flipped} of {counts.bits} bits flipped",
        "blocks": f"{counts.blocks_lost} of {counts.blocks} blocks lost",
    }
    print(f"{file_format}: {made[unit]}")
    for other in channel.units - {unit}:
        print(f"The file leaves out {made[other]}; --unit {other} writes those.")
