"""When a link is read, and how a separate meter's reading joins a device's sample."""

from math import inf, isnan, nan

from msgspec.structs import replace

from rt_controller.model.points import Sample
from rt_controller.model.profile import Polling

ROUNDING_S = 1e-6  # tick times are sums of floats


class Poller:
    """One link's turns. It has at most one exchange under way."""

    def __init__(self, polling: Polling, pushed: bool) -> None:
        self.pushed = pushed
        self.busy = False
        self.may_answer = False  # a pushed sample gets a command only once in each turn
        self._period_s = polling.period_s or 0.0
        self._due_s = -inf

    def take_turn(self, now_s: float) -> bool:
        """Whether to read now. Turns that were passed over are not made up for."""
        if self.busy:
            return False
        if self._period_s:
            late_s = now_s + ROUNDING_S - self._due_s
            if late_s < 0:
                return False
            self._due_s = (self._due_s if late_s < self._period_s else now_s) + self._period_s
        self.may_answer = True
        self.busy = not self.pushed
        return self.busy


class Meter:
    def __init__(self, polling: Polling, pushed: bool) -> None:
        self.poller = Poller(polling, pushed)
        self.reading: Sample | None = None
        self.awaited = False  # it was asked in this tick, so its answer is worth waiting for
        self.waiting: dict[str, Sample] = {}  # the samples of the devices that do
        self._count = 0

    def hold(self, device: str, sample: Sample, time_s: float) -> None:
        """Keep a device's sample until this meter answers, or until the next tick."""
        stamped = sample.measured_s is not None
        self.waiting[device] = sample if stamped else replace(sample, measured_s=time_s)

    def take(self, reading: Sample | None, time_s: float) -> None:
        self.poller.busy = self.awaited = False
        self._count += 1
        if reading is not None:
            # With a counter, a reading that is used twice does not pass for two.
            reading = replace(
                reading,
                counter=float(self._count) if reading.counter is None else reading.counter,
                measured_s=time_s if reading.measured_s is None else reading.measured_s,
            )
        self.reading = reading


class Joiner:
    """Gives a device's sample its meter's frequency, and a heartbeat that needs both."""

    def __init__(self, meter: Meter) -> None:
        self.meter = meter
        self._beats = nan, nan

    def join(self, sample: Sample) -> Sample:
        metered = self.meter.reading or Sample(frequency_hz=nan)
        own, other = sample.device_heartbeat, metered.device_heartbeat
        if own is not None and other is not None:
            if own != self._beats[0] and other != self._beats[1] and not isnan(own + other):
                self._beats = own, other
            own = self._beats[0]
        times_s = [each.measured_s for each in (sample, metered) if each.measured_s is not None]
        return replace(
            sample,
            frequency_hz=metered.frequency_hz,
            counter=metered.counter,
            device_heartbeat=other if own is None else own,
            measured_s=min(times_s, default=None),
        )
