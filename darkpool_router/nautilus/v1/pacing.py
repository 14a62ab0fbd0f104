"""When the broker on 1.x takes its steps.

The engine lets a venue process its commands after every timer. So while latency keeps one in
flight, an alert of the router's would have it filled early, at a price that it could never have
had. Before 1.231, an alert that is set inside a timer's callback also fires only after the next
data. In both cases the steps are taken afterwards, each at its own time and price.
"""

import heapq
import itertools
from abc import abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Mapping

from nautilus_trader.model import Venue
from nautilus_trader.system.kernel import NautilusKernel

from darkpool_router.nautilus.broker import NautilusBroker
from darkpool_router.nautilus.framework import Algorithm, TimeEvent
from darkpool_router.nautilus.settings import Settings
from darkpool_router.nautilus.v1 import workarounds
from darkpool_router.nautilus.v1.venue import DarkPoolVenue
from darkpool_router.routing.orders import Child, Kind, Parent

Venues = Mapping[Venue, DarkPoolVenue]
_HEARTBEAT = "darkpool-heartbeat"


class PacedBroker(NautilusBroker):
    """Keeps the router's steps in order with the lit venues' commands and data."""

    _venues: Venues

    def __init__(
        self, router: Algorithm, settings: Settings, venues: Venues, kernel: NautilusKernel
    ) -> None:
        super().__init__(router, settings, venues)
        self._clocks = [self._clock, kernel.clock, *(venue.clock for venue in venues.values())]
        self._queued: defaultdict[DarkPoolVenue, list[tuple[int, int, Callable[[], None]]]]
        self._queued, self._places = defaultdict(list), itertools.count()
        self._sent: deque[Child] = deque()
        self._is_working = False
        self._beat: int | None = None  # when the repeating timer started

    def queue(self, venue: DarkPoolVenue, kind: str, action: Callable[[], None]) -> None:
        """Do something when the venue would have processed a command of this kind, sent now."""
        heapq.heappush(self._queued[venue], (venue.client.expect(kind), next(self._places), action))

    def on_processed(self, venue: DarkPoolVenue, now: int) -> None:
        """Take up what was queued behind the commands that the venue has just processed."""
        if now >= venue.client.due:
            venue.client.forget()
        queued = self._queued[venue]
        if queued and queued[0][0] <= now:
            self.catch_up()
        while queued and queued[0][0] <= now:
            heapq.heappop(queued)[-1]()
        if not self._is_working:
            self.arm()

    def on_in_flight(self) -> None:
        """Call off the alerts. Those for this instant can release nothing."""
        now = self.now()
        for name in self._clock.timer_names:
            if name == _HEARTBEAT or self._clock.next_time_ns(name) > now:
                self._clock.cancel_timer(name)
        self._alerts = {time for time in self._alerts if time <= now}
        self._beat = None

    def catch_up(self) -> None:
        """Take each overdue step at its own time, before a later price can be seen."""
        timers, now = self.manager.timers, self.now()
        if self._is_working or (due := timers.next_due()) is None or due >= now:
            return
        while due is not None and due < now:
            workarounds.set_clocks(self._clocks, due)
            self._step(due)
            due = timers.next_due()
        workarounds.set_clocks(self._clocks, now)
        self._alerts = {time for time in self._alerts if time >= now}
        self.arm()

    def arm(self) -> None:
        if self._is_working or (due := self.manager.timers.next_due()) is None:
            return
        now = self.now()
        is_in_flight = any(venue.client.is_in_flight() for venue in self._venues.values())
        interval = self.settings.params.interval
        is_on_beat = (
            self._beat is not None and due > self._beat and not (due - self._beat) % interval
        )
        if due <= now or not (is_in_flight or is_on_beat):
            self._wake_by(due)
        needs_beat = workarounds.alerts_can_be_late() and not is_in_flight
        if needs_beat and self._beat is None and self._due_soon():
            # A repeating timer is never late, so strategies' timers see the fills before them.
            self._beat = max(due, now)
            self._clock.set_timer_ns(_HEARTBEAT, interval, self._beat, 0, self._on_heartbeat)

    def _on_heartbeat(self, event: TimeEvent) -> None:
        if self._beat is None:  # canceled in a gap in the data, whose beats were all lined up
            return
        self._on_alert(event)
        if self._beat is not None and not self._due_soon():
            self._beat = None
            self._clock.cancel_timer(_HEARTBEAT)

    def _due_soon(self) -> bool:
        due = self.manager.timers.next_due()
        return due is not None and due <= self.now() + self.settings.params.interval

    def _work(self) -> None:
        self.catch_up()
        self._step(self.now())

    def _step(self, now: int) -> None:
        timers, self._is_working = self.manager.timers, True
        try:
            while (due := timers.next_due()) is not None and due <= now:
                self._let_lit_orders_pass(now)
                self.manager.advance(now)
                # Only now, so that no policy learns between rounds of one instant.
                while self._sent:
                    self._answer(self._sent.popleft(), now)
                self._let_lit_orders_pass(now)
        finally:
            self._is_working = False

    def _let_lit_orders_pass(self, now: int) -> None:
        """Have the venues process what was sent before, which the engine may put off."""
        for venue in self._venues.values():
            client = venue.client
            if client.sent_at is not None and client.due == client.sent_at <= now:
                venue.exchange.process(now)

    def send(self, child: Child) -> None:
        if child.kind is Kind.CHECK:
            self._spawn(child)
        else:
            self._sent.append(child)

    @abstractmethod
    def _answer(self, child: Child, now: int) -> None:
        """Match a child or a sweep, and tell the manager that it has closed."""

    def watch(self, parent: Parent) -> None:
        """Do nothing: the venue's module sees all data."""
