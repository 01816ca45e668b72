"""`steamspec init`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import steamspec
from steamspec.cli.common import plural, print_notes
from steamspec.errors import InputError, listing

_SHOWN_BALANCES = 12
_LISTS = ("columns", "time_column", "missing_values", "absent_tags")


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path(),
    data: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="DATA", help="An export to draft from. May be repeated."),
    ] = None,
    tags: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The historian's tag list, with units and descriptions."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A `data:` key, as in decimal=comma."),
    ] = None,
) -> None:
    """Draft a spec from an export, or write a starter spec with a simulated day of data."""
    if data:
        _draft(folder, data, tags, settings or [])
        return
    if tags or settings:
        raise InputError("--tags and --set describe an export. Name it with --from DATA.")
    spec, simulated = steamspec.init(folder)
    print(f"Wrote {spec} and {simulated}. Now run:")
    print(f"  steamspec run {spec} {simulated} --out {folder / 'results'}")


def _draft(folder: Path, data: list[Path], tags: Path | None, settings: list[str]) -> None:
    spec = folder / "spec.yaml"
    drafted = steamspec.draft_spec(data, spec, tags=tags, data_keys=_data_keys(settings))
    counts = plural(len(drafted.tags), "instrument"), plural(len(drafted.balances), "balance")
    print(f"Wrote {spec}: {', '.join(counts)}")
    for balance in drafted.balances[:_SHOWN_BALANCES]:
        print(f"  {balance}")
    if len(drafted.balances) > _SHOWN_BALANCES:
        print(f"  and {len(drafted.balances) - _SHOWN_BALANCES} more")
    if drafted.duplicates:
        print(f"Duplicates: {listing([' = '.join(group) for group in drafted.duplicates])}")
    print_notes(drafted.notes)
    print("Check each line that is marked GUESS, ASSUMED or FILL IN. Then:")
    if drafted.balances:
        print(f"  steamspec draw {spec} --out {folder / 'network.html'}")
    print(f"  steamspec run {spec} --out {folder / 'results'}")


def _data_keys(settings: list[str]) -> dict[str, Any]:
    """A dot leads into a mapping, as in quality.good=0,192 or unit_names.TPH=t/h."""
    keys: dict[str, Any] = {}
    for setting in settings:
        path, _, value = setting.removeprefix("data.").partition("=")
        key, _, inner = path.strip().partition(".")
        if not value:
            raise InputError(f'--set "{setting}" lacks a value. Write it like decimal=comma.')
        parsed = value.split(",") if key in (*_LISTS, "quality") else value
        known = keys.get(key)
        keys[key] = (
            (known if isinstance(known, dict) else {}) | {inner: parsed} if inner else parsed
        )
    return keys
