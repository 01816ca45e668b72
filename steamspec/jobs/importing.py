"""Writes a spec from the network of another tool."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from steamspec.errors import DataError, InputError, Mistake, SpecError, suggest
from steamspec.files import write_whole
from steamspec.importing.consumer_list import read_consumers
from steamspec.importing.draft import Draft, Imported
from steamspec.importing.list_columns import CONSUMERS, PIPES
from steamspec.importing.listed_table import ListedTable, ListOptions
from steamspec.importing.pandapipes import read_pandapipes
from steamspec.importing.pipe_list import add_pipes, mark_boundaries
from steamspec.importing.two_pipe import choose_balances, make_two_pipe
from steamspec.spec.data_options import DataOptions
from steamspec.spec.fields import read_amount
from steamspec.spec.loading import load
from steamspec.spec.models import document_of

PathLike = str | os.PathLike[str]


def import_network(
    source: PathLike,
    out: PathLike | None = None,
    *,
    fluid: str | None = None,
    set_points: bool | None = None,
    consumers: PathLike | None = None,
    plants: Sequence[str] = (),
    supply_temperature: str | None = None,
    ground_temperature: str | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Imported:
    """A valid spec from a pipe list or from pandapipes JSON. With `out`, it is written there.

    The result has the spec's `text`, and the lists `left_out` and `assumed`. `set_points` fixes
    the demands and the supply, for `simulate`; if left out, only a heat network from pandapipes
    keeps them. With a list of `consumers`, a pipe list gives the supply and the return side, with
    a plant at each node of `plants`. The two temperatures are quantities such as `8 degC`. The
    options after them say how to read the lists.
    """
    path = Path(source)
    plants = [plants] if isinstance(plants, str) else plants
    if plants and consumers is None:
        raise InputError("--plant is for a two-pipe network, which needs --consumers too.")
    if _is_json(path):
        if consumers is not None or supply_temperature is not None:
            flag = "--supply-temperature" if consumers is None else "--consumers"
            raise InputError(f"{flag} goes with a pipe list, but {path} is JSON.")
        draft = read_pandapipes(path, set_points=set_points, has_fluid=fluid is not None)
    else:
        reading = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
        options = _list_options(reading, columns or {}, units or {}, consumers is not None)
        try:
            if consumers is None:
                draft = _from_pipes(path, options)
            else:
                draft = _from_both(path, Path(consumers), options, plants, bool(set_points))
        except DataError as error:
            # The table reader names the keys of a spec, which are flags here.
            text = re.sub(r"data\.(decimal|encoding|sheet)", r"--\1", str(error))
            raise DataError(re.sub(r", or check data\..*", ".", text)) from None
    if fluid is not None:
        draft.settings["fluid"] = fluid
    if supply_temperature is not None:
        name = draft.settings.get("fluid", "steam")
        warm = _checked(supply_temperature, "--supply-temperature")
        draft.settings["fluid"] = {"name": name, "temperature": warm}
    if ground_temperature is not None:
        cold = _checked(ground_temperature, "--ground-temperature")
        draft.settings.setdefault("site", {})["ground_temperature"] = cold
    if consumers is not None:
        choose_balances(draft)
    _validate(draft, path)
    if draft.heat_demands or draft.neutral_inflows:
        # Only this loads the solver.
        from steamspec.jobs.settling import settle

        settle(draft)
    imported = draft.finish(path.name)
    if out is not None:
        write_whole(Path(out), imported.text.encode())
    return imported


def _is_json(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise DataError(f"{path}: cannot read the file: {error.strerror}") from None
    return path.suffix.lower() == ".json" or start.lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"{")


def _list_options(
    reading: Mapping[str, str | None],
    columns: Mapping[str, str],
    units: Mapping[str, str],
    has_consumers: bool,
) -> ListOptions:
    kinds = [PIPES, *[CONSUMERS] * has_consumers]
    for stated, known in (
        (columns, [key for kind in kinds for key in kind.keys]),
        (units, [key for kind in kinds for key in (*kind.units, *kind.coordinates)]),
    ):
        for key in (key for key in stated if key not in known):
            raise InputError(
                f'a pipe list has no such key as "{key}". {suggest(key, known, "keys")}'
            )
    try:
        return ListOptions(DataOptions.model_validate(reading), columns, units)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"{problem['loc'][0]}: {problem['msg'].removeprefix('Value error, ')}"
        ) from None


def _from_pipes(path: Path, options: ListOptions) -> Draft:
    draft, pipes = Draft(path.stem), ListedTable(path, PIPES, options)
    add_pipes(draft, pipes, is_closed_loop=False)
    mark_boundaries(draft)
    _note_unread(draft, pipes)
    return draft


def _from_both(
    path: Path, consumers: Path, options: ListOptions, plants: Sequence[str], set_points: bool
) -> Draft:
    draft, pipes = Draft(path.stem), ListedTable(path, PIPES, options)
    add_pipes(draft, pipes, is_closed_loop=True)
    if _is_json(consumers):
        raise DataError(f"{consumers}: the consumers must be a CSV file or a workbook, not JSON.")
    # --sheet names the pipes' sheet. The consumers' is the first that has their columns.
    any_sheet = replace(options, data=options.data.model_copy(update={"sheet": None}))
    table = ListedTable(consumers, CONSUMERS, any_sheet)
    make_two_pipe(draft, read_consumers(draft, table, set_points=set_points), plants)
    _note_unread(draft, pipes, table)
    return draft


def _note_unread(draft: Draft, *tables: ListedTable) -> None:
    read = [table.sheet.name for table in tables]
    for name in dict.fromkeys(name for table in tables for name in table.other_sheets):
        if name not in read:
            draft.left_out.append(f"{name}, since only one sheet is read (--sheet)")


def _checked(temperature: str, flag: str) -> str:
    try:
        read_amount(temperature, "temperature")
    except Mistake as mistake:
        raise InputError(f"{flag}: {mistake.cause}. {mistake.mend}") from None
    return temperature


def _validate(draft: Draft, path: Path) -> None:
    try:
        spec = load(draft.content())
    except SpecError as error:
        errors = [found for found in error.diagnostics if found.severity == "error"]
        lines = "".join(f"\n  {found.cause}. {found.mend}" for found in errors[:20])
        raise DataError(f"{path} does not make a valid spec:{lines}") from None
    draft.assumed += [f"{found.cause}. {found.mend}" for found in document_of(spec).diagnostics]
