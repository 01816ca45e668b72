"""`steamspec run`."""

from __future__ import annotations

from typing import Annotated, Any

import typer

import steamspec
from steamspec.cli import common
from steamspec.cli.common import plural
from steamspec.errors import listing

_EVENTS_SHOWN = 6


def command(
    spec: common.SpecPath,
    out: common.OutFolder,
    data: common.DataPaths = None,
    table_format: common.FormatOption = common.TableFormat.csv,
    model: common.ModelPath = None,
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
    xlsx: Annotated[bool, typer.Option("--xlsx", help="Also write the summary workbook.")] = False,
    start: common.Start = None,
    end: common.End = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local cores to use.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask cluster.")
    ] = None,
    chunk_size: Annotated[int | None, typer.Option(metavar="N", help="Samples per block.")] = None,
    write_back: Annotated[
        bool, typer.Option("--write-back", help="Also store the results where the spec says.")
    ] = False,
) -> None:
    """Find the faulty meters in a site's data, and reconcile it."""
    site = common.load_and_warn(spec)
    with common.progress_bar() as progress:
        result = steamspec.run(
            site,
            data or None,
            out,
            format=table_format.value,
            model=model,
            report=report,
            xlsx=xlsx,
            start=start,
            end=end,
            workers=workers,
            scheduler=scheduler,
            chunk_size=chunk_size,
            progress=progress,
            write_back=write_back,
        )
    print_summary(result)
    if write_back and site.data.write_back:
        print(f"Written back through {site.data.write_back.connector}.")


def print_summary(result: steamspec.Result) -> None:
    summary, counts = result.summary, result.summary["counts"]
    meters, events, mistakes = result.meters, result.events, summary.get("mistakes", [])
    if mistakes:
        print("The data contradicts the spec. Mend the spec first, and run again.")
        print("".join(f"  {mistake}\n" for mistake in mistakes), flush=True)
        events = events.filter(~events["detail"].is_in(mistakes).fill_null(False))
    common.print_notes([note for note in summary["notes"] if note not in mistakes])
    print(
        f"{summary['site']}: {plural(counts['samples'], 'sample')}, "
        f"{plural(len(meters), 'instrument')}"
    )
    if counts["tested"]:
        share = counts["passed"] / counts["tested"]
        print(
            f"  The balances close in {counts['passed']:,} of {counts['tested']:,} samples "
            f"({share:.1%})."
        )
    else:
        print("  No reading is redundant, so the balances cannot be tested.")
    if counts["not_converged"]:
        print(
            f"  No solution in {plural(counts['not_converged'], 'sample')}: see `reason` in checks."
        )
    if counts["flags"]["missing"]:
        text = (
            f", {counts['not_a_number']:,} of them not a number" if counts["not_a_number"] else ""
        )
        print(f"  {plural(counts['flags']['missing'], 'reading')} missing{text}.")
    for verdict in sorted(
        set(counts["verdicts"]) - {"ok"}, key=lambda v: (v != "misconfigured", v)
    ):
        names = meters.filter(meters["verdict"] == verdict)["instrument"].to_list()
        print(f"  {verdict}: {listing(names)}")
    for event in (
        events.sort("samples", descending=True, maintain_order=True).head(_EVENTS_SHOWN).to_dicts()
    ):
        print(f"  {_describe(event)}")
    if len(events) > _EVENTS_SHOWN:
        print(f"  ... and {plural(len(events) - _EVENTS_SHOWN, 'more event')}")
    print(f"Results: {result.folder}")
    if result.folder and "report.html" in summary["files"]:
        print(f"Report:  {result.folder / 'report.html'}")


def _describe(event: dict[str, Any]) -> str:
    start = event["start"]
    since = f"sample {start}" if isinstance(start, int) else f"{start:%Y-%m-%d %H:%M}"
    size = "" if event["size"] is None else f" {event['size']:+.3g} {event['unit'] or ''}".rstrip()
    rivals = f" (or {event['alternatives']})" if event["alternatives"] else ""
    return (
        f"{event['subject']}{rivals}: {event['kind']}{size}, "
        f"from {since}, {plural(event['samples'], 'sample')}"
    )
