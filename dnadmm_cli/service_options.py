"""Declare the options that several commands share. Each can also come from its `DNADMM_*` variable."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dnadmm.base.limits import MIN_COUNT
from dnadmm_cli.logs import LogFormat

if TYPE_CHECKING:
    from dnadmm.net.wire.transport import Transport

_OWN_LIMITS = "A site's own limits, which no study overrides"


def option(name: str, metavar: str | None, text: str, **more: Any) -> Any:
    """Declare the option `--name`, with the help `text`. The variable `DNADMM_NAME` can also set it."""
    variable = "DNADMM_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", envvar=variable, metavar=metavar, help=text, **more)


Tls = Annotated[Path | None, option("tls", "DIR", "This member's folder from `dnadmm certs`.")]
Insecure = Annotated[bool, option("insecure", None, "Allow plaintext beyond loopback.")]
ProxyUrl = Annotated[
    str | None,
    option("proxy", "URL", "Dial through http://[USER:PASSWORD@]HOST:PORT. Give a password by the variable."),
]
Logs = Annotated[LogFormat, option("log-format", None, "How to write to stderr.")]
Stay = Annotated[bool, option("stay", None, "Keep the dashboard up after the run, until stopped.")]
Dashboard = Annotated[str, option("dashboard", "HOST:PORT", "Where to serve the dashboard; port 0 is any.")]
TokenFile = Annotated[
    Path | None,
    option("token-file", "FILE", "The dashboard's token, made if absent. Needed beyond loopback."),
]
PeerTimeout = Annotated[
    float,
    option("peer-timeout", "SECONDS", "How long a site may be silent before it is lost.", min=1, max=1e9),
]
MinRows = Annotated[
    int, option("min-rows", "N", "The fewest rows to take part with.", min=1, rich_help_panel=_OWN_LIMITS)
]
MaxLevels = Annotated[
    int,
    option(
        "max-levels",
        "N",
        "The most levels of a column to disclose. An agent sends identifiers only given this or --study.",
        min=0,
        rich_help_panel=_OWN_LIMITS,
    ),
]
MinCount = Annotated[
    int | None,
    option(
        "min-count",
        "N",
        f"The fewest rows of a level, class or unusual value. Default: {MIN_COUNT}, a warning unless masked.",
        min=1,
        max=10**9,
        rich_help_panel=_OWN_LIMITS,
    ),
]
NoShareCurvature = Annotated[
    bool,
    option(
        "no-share-curvature",
        None,
        "Refuse an unmasked study that shares Hessians. This protects little: prefer --require-masked.",
        rich_help_panel=_OWN_LIMITS,
    ),
]
RequireMasked = Annotated[
    bool, option("require-masked", None, "Refuse a study that is not masked.", rich_help_panel=_OWN_LIMITS)
]
PinnedStudy = Annotated[
    Path | None,
    typer.Option(
        "--study",
        envvar="DNADMM_PINNED_STUDY",  # DNADMM_STUDY is the coordinator's, and may be set where agents run
        metavar="FILE",
        help="Refuse any study but this one, before reading a row.",
        rich_help_panel=_OWN_LIMITS,
    ),
]


def is_given(context: typer.Context, parameter: str) -> bool:
    """Return whether the user set a parameter by its flag or its variable, even if to its default value."""
    source = context.get_parameter_source(parameter)
    return source is not None and source.name != "DEFAULT"


def transport_for(member: str, tls: Path | None, insecure: bool, proxy: str | None = None) -> "Transport":
    """Return how `member` dials and listens, given the values of `--tls`, `--insecure` and `--proxy`."""
    from dnadmm.net.tls.bundle import Bundle
    from dnadmm.net.wire.proxy import Proxy
    from dnadmm.net.wire.transport import Transport

    return Transport(
        bundle=Bundle.load(tls, member) if tls else None,
        insecure=insecure,
        proxy=Proxy.parse(proxy) if proxy else None,
    )
