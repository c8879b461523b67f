"""The command for unattended daily production."""

from typing import Annotated

import typer

from tecproc_cli.run_options import SettingsLoader, with_run_options
from tecproc_cli.stopping import prompt_stop
from tecproc_cli.terminal import say


@with_run_options
def serve(
    load: SettingsLoader,
    cron: Annotated[
        str | None, typer.Option(metavar="TEXT", help="When, in UTC. By default, '0 6 * * *'.")
    ] = None,
    latency_hours: Annotated[
        float | None,
        typer.Option(metavar="H", help="A day is due this long after its end. By default, 3."),
    ] = None,
    look_back_days: Annotated[
        int | None,
        typer.Option(metavar="N", help="Earlier days to redo if inputs changed. By default, 7."),
    ] = None,
    min_station_share: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Flag a day with fewer stations. By default, 0.8."),
    ] = None,
    prefect_port: Annotated[
        int | None,
        typer.Option(metavar="N", help="Of the embedded Prefect server. By default, a free one."),
    ] = None,
) -> None:
    """Publish each new day on a schedule, until stopped."""
    from tecproc_flows import schedule

    settings = load(
        cron=cron,
        latency_hours=latency_hours,
        look_back_days=look_back_days,
        min_station_share=min_station_share,
        prefect_port=prefect_port,
    )
    with prompt_stop():
        schedule.serve(settings, say)
