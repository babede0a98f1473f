"""When an agent gives up on a neighbour, and what it tells the coordinator first.

Neither end of a link can tell a dead neighbour from a closed port. The coordinator hears both, so it is asked
first: it may lead the graph round the link, go on without a site, or name the right one.
"""

from collections import Counter
from collections.abc import Callable

from agent_service.link import Link
from agent_service.routes import NeighbourRoutes
from agent_service.settings import TICK, AgentSettings
from dnadmm.net.wire.messages import Lost, Plan
from dnadmm.study import Study

_FIRST_STREAM = 5.0  # seconds that a link gets to come up before it is reported
_VERDICT_SECONDS = 4.0  # seconds that the coordinator gets to decide
_LEAST_REPAIR = 10.0  # seconds that it gets at least to repair the graph, in a study that outlives lost sites


class NeighbourWatch:
    """This watches one graph's links, reports those that fail, and says when to blame a neighbour."""

    def __init__(
        self,
        settings: AgentSettings,
        study: Study,
        plan: Plan,
        routes: NeighbourRoutes,
        report: Callable[[Lost], None],
    ) -> None:
        self._settings = settings
        self._plan = plan
        self._routes = routes
        self._report = report
        self._grace = _VERDICT_SECONDS if plan.mediates else 0.0
        if study.on_loss == "continue":
            self._grace = max(settings.peer_timeout, _LEAST_REPAIR)
        self._overdue_ticks: Counter[str] = Counter()  # by neighbour, since its --peer-timeout ran out

    def fault(self, link: Link) -> str:
        """Return what to blame the neighbour for, or "" if it is not yet time. Call this at every tick.

        Until then, a link that is overdue or failing is reported to the coordinator.
        """
        overdue = link.silence.seconds > self._settings.peer_timeout
        self._overdue_ticks[link.name] = self._overdue_ticks[link.name] + 1 if overdue else 0
        if self._overdue_ticks[link.name] * TICK > self._grace:
            return self._describe_fault(link)
        if overdue or (self._plan.mediates and self._is_failing(link)):
            lost = Lost(
                name=link.name,
                generation=self._plan.generation,
                early=not overdue,
                relay_down=self._routes.lacks_relay(link),
                proxy_refuses=self._routes.proxy_refuses(link),
                wrong_key=link.wrong_key,
            )
            self._report(lost)
        return ""

    def _is_failing(self, link: Link) -> bool:
        """Tell whether the link should be reported before its timeout runs out.

        A link that has worked gets longer to heal, since a new graph costs rounds.
        """
        half = self._settings.peer_timeout / 2
        patience = half if link.route and not link.wrong_key else min(half, _FIRST_STREAM)
        return link.silence.seconds > patience and (not link.is_up or link.cuts > 1)

    def _describe_fault(self, link: Link) -> str:
        own = self._settings.name
        fault = f"was not heard by {own} for {self._settings.peer_timeout:g} s (--peer-timeout)"
        if link.wrong_key:
            return f"{fault}: whoever came in its name did not show the key that {own} pins for it"
        if self._routes.lacks_relay(link):
            return f"{fault}, and {own} cannot reach the relay"
        if self._routes.proxy_refuses(link):
            return f"{fault}, since the proxy of {own} refuses the connection"
        if link.cuts > 1:
            return f"{fault}: the link between them was cut {link.cuts} times in one round"
        if not (link.route or self._routes.dials(link)):
            return f"{fault}: it is down, or cannot dial {own}, whose port may be closed"
        return fault
