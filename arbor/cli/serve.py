"""`arbor serve`, and the flags that it shares with `arbor party --task serve`."""

from pathlib import Path

import click

from arbor.cli import options
from arbor.cli.options import refuse_flags
from arbor.cli.reading import read_options
from arbor.cli.roles import set_up
from arbor.data import ReadOptions
from arbor.pooling.share_files import is_share_file
from arbor.serving.authentication import Access, http_address
from arbor.serving.limits import ROWS_A_DAY
from arbor.tasks import Asked
from arbor_net.address import Address


def http_options(default: str | None = None) -> options.Command:
    where = "Where your programs ask. A port alone is on loopback." + f"  [default: {default}]" * bool(default)
    return options.stacked(
        click.option(
            "--http", metavar="[HOST:]PORT", default=default, callback=options.parsed(http_address), help=where
        ),
        click.option("--tls-cert", type=options.PATH, metavar="FILE", help="For HTTPS, as PEM. Needed off loopback."),
        click.option("--tls-key", type=options.PATH, metavar="FILE", help="The key of that certificate."),
        click.option("--token-file", type=options.PATH, metavar="FILE", help="What callers must show. Likewise."),
    )


party_service_options = options.stacked(
    http_options(),
    click.option(
        "--rows-a-day",
        type=click.IntRange(0, 10**12),
        metavar="N",
        help=f"The most that a service answers for the other party. Needed with --data.  [by rows: {ROWS_A_DAY}]",
    ),
)


def serve_as_party(
    job_path: Path, number: int, model: Path | None, data: tuple[Path, ...], reading: ReadOptions, asked: Asked,
    listen: Address | None, id_columns: tuple[str, ...], *, http: Address | None, tls_cert: Path | None,
    tls_key: Path | None, token_file: Path | None, rows_a_day: int | None,
) -> None:  # fmt: skip
    from arbor.launch.deployed_service import DeployedService  # slow to import

    others = "protocol", "out", "material", "cluster", "trace", "count"
    refuse_flags(others, "does not go with --task serve")
    if not http:
        refuse_flags(("tls_cert", "tls_key", "token_file", "id_columns"), "goes with --http")
    shares, tables = ([path for path in data if is_share_file(path) == wanted] for wanted in (True, False))
    if not model or len(tables) > 1:
        raise click.UsageError("--task serve needs --model DIR, and takes at most one table as --data.")
    access = http and Access(http, tls_cert, tls_key, token_file)
    table = tables[0] if tables else None
    DeployedService(
        job_path, number, model, access, table, reading, asked, rows_a_day, listen, id_columns, shares
    ).run()


@click.command()
@click.argument("model", type=options.PATH)
@http_options("8080")
@options.asking
@options.echoed_ids
@options.memory
@options.no_dealer
@read_options
def serve(
    model: Path, http: Address, tls_cert: Path | None, tls_key: Path | None, token_file: Path | None, asked: Asked,
    id_columns: tuple[str, ...], memory: int, no_dealer: bool, reading: ReadOptions,
) -> None:  # fmt: skip
    """Answer over HTTP, with all roles on this machine.

    MODEL is the folder of a model's two halves, or the JSON file of a revealed model. Between organisations, run
    `arbor party --task serve`.
    """
    from arbor.launch.local_service import LocalService  # slow to import

    access = Access(http, tls_cert, tls_key, token_file)
    set_up(None)
    LocalService(model, access, reading, asked, memory, not no_dealer, id_columns).run()
