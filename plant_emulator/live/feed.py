"""The run's end of the live page: frames go out, and actions come back as events."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import msgspec
import zmq

from plant_emulator.live import messages
from plant_emulator.live.offered import forms_of
from plant_emulator.results.summary import Summary, finite
from plant_emulator.run.clocks.realtime import WallClockRun
from plant_emulator.run.launcher import Launcher
from plant_emulator.run.processes import Child
from plant_emulator.scenario.events import EVENT_KINDS, Conditions, DeviceOut, ScenarioEvent
from plant_emulator.scenario.file import MAX_EVENTS
from rt_controller.base.errors import AbortedError
from rt_controller.base.release import release
from rt_controller.daemon.status import DeviceReport

_LOG_LINES = 8
_EVENTS_IN_FORCE, _OTHER_EVENTS = 100, 5  # how many are listed
_ENDING_TIMEOUT_MS = 10_000

_encode = msgspec.msgpack.encode
_decode = msgspec.msgpack.Decoder(messages.Action | messages.Listening | messages.Told).decode


class LivePage:
    """The page's process. It outlives the run's own, so that it can show the verdict."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._frames = self._context.socket(zmq.PUSH)
        self._actions = self._context.socket(zmq.PULL)
        self._child: Child | None = None

    def __enter__(self) -> "LivePage":
        return self

    def __exit__(self, *_: object) -> None:
        if self._child is not None:
            self._child.kill()
            self._child.stop()
        self._context.destroy(linger=0)

    def join(self, run: WallClockRun, launcher: Launcher) -> Callable[[], None]:
        """Start the page. What is returned never waits for it."""
        endpoints = [launcher.endpoint("frames"), launcher.endpoint("actions")]
        self._frames.bind(endpoints[0])
        self._actions.bind(endpoints[1])
        log_file = self._folder / "logs" / "live-page.log"
        self._child = child = Child("the page", "plant_emulator.live.server", endpoints, log_file)
        feed = Feed(run)

        def check() -> None:
            run.simulation.check(0.0)
            if child.status is not None:
                raise AbortedError(child.exit_reason())

        launcher.wait_for(self._frames, "the live page", check, zmq.POLLOUT)
        self._frames.send(_encode(feed.layout()))
        launcher.wait_for(self._actions, "the live page", check)
        print(f"live page: {_decode(self._actions.recv()).url}", flush=True)

        def exchange() -> None:
            while self._actions.get(zmq.EVENTS):
                feed.act(_decode(self._actions.recv()))
            with suppress(zmq.Again):
                self._frames.send(_encode(feed.frame()), zmq.NOBLOCK)

        return exchange

    def show_ending(self, summary: Summary) -> None:
        """Returns once the pages that are open have it."""
        ending = messages.Ending(
            summary.verdict,
            summary.reason,
            summary.warnings,
            summary.end_s,
            summary.nadir_hz,
            summary.nadir_at_s,
            os.fsencode(self._folder.absolute() / "report.html").decode(errors="replace"),
        )
        with suppress(zmq.Again):  # the page's process is gone, or never started
            self._frames.send(_encode(ending), zmq.NOBLOCK)
            while self._actions.poll(_ENDING_TIMEOUT_MS):
                if isinstance(_decode(self._actions.recv()), messages.Told):
                    return


class Feed:
    """What the page shows of a run, and what its actions do to it."""

    def __init__(self, run: WallClockRun) -> None:
        self._run, self._simulation = run, run.simulation
        self._forms = forms_of(run.simulation.scenario)
        self._timeline: list[messages.EventView] = []
        self._timeline_of: Conditions | None = None

    def act(self, action: messages.Action) -> None:
        events = self._simulation.scenario.events
        match action:
            case messages.AddEvent() if len(events) < MAX_EVENTS:
                table = {"kind": action.kind, "at_s": self._now_s, **action.keys}
                event = EVENT_KINDS[action.kind].model_validate(table)
                if isinstance(event, DeviceOut) and event.device in self._simulation.conditions.out:
                    return
                names = (f"live{number}" for number in count(1))
                self._simulation.set_event(next(n for n in names if n not in events), event)
            case messages.EndEvent() if action.name in events:
                self._end(action.name, events[action.name])
            case messages.BringBack():
                for name, event in events.items():
                    if isinstance(event, DeviceOut) and event.device == action.device:
                        self._end(name, event)

    @property
    def _now_s(self) -> float:
        return round(self._simulation.time_s, 6)

    def _end(self, name: str, event: ScenarioEvent) -> None:
        if self._event_view(name, event).undoable:
            duration_s = round(max(self._now_s - event.at_s, self._simulation.step_s), 6)
            self._simulation.set_event(name, event.model_copy(update={"duration_s": duration_s}))

    def layout(self) -> messages.Layout:
        scenario = self._simulation.scenario
        limits_hz = [scenario.requirements.min_nadir_hz, scenario.requirements.max_peak_hz]
        return messages.Layout(
            description=scenario.description,
            overrides=scenario.overrides,
            release=release(),
            started_utc=datetime.now(UTC).isoformat(timespec="seconds"),
            warnings=self._simulation.warnings,
            devices=self._simulation.names,
            forms=self._forms,
            limits_hz=[limit_hz for limit_hz in limits_hz if limit_hz is not None],
            duration_s=scenario.duration_s,
        )

    def frame(self) -> messages.Frame:
        simulation, monitor = self._simulation, self._run.monitor
        row = dict(zip(simulation.plant.columns, simulation.plant.row(), strict=True))
        reports, timing = monitor.reports(), monitor.timing()
        if self._timeline_of is not simulation.conditions:  # new whenever an event starts or ends
            self._timeline, self._timeline_of = self._event_views(), simulation.conditions
        origin_s = self._run.started_s or time.monotonic()
        return messages.Frame(
            time_s=simulation.time_s,
            frequency_hz=row["coi_hz"],
            target_mw=row["target_mw"],
            powers_mw=[row[f"{name}_mw"] for name in simulation.names],
            devices=[self._device_view(name, reports.get(name)) for name in simulation.names],
            timing={
                "ticks": timing.ticks,
                "missed_ticks": timing.missed_ticks,
                "lateness_p50_us": timing.lateness_us(50),
                "lateness_p99_us": timing.lateness_us(99),
                "loop_delay_p50_ms": simulation.loop_delay_ms(50),
                "loop_delay_p99_ms": simulation.loop_delay_ms(99),
            },
            timeline=self._timeline,
            log=[
                messages.LogLine(max(e.time_s - origin_s, 0.0), e.device or "fleet", e.kind, e.text)
                for e in monitor.events[-_LOG_LINES:]
            ],
        )

    def _event_views(self) -> list[messages.EventView]:
        step_of, now = self._simulation.step_of, self._simulation.steps
        events = sorted(self._simulation.scenario.events.items(), key=lambda item: item[1].at_s)
        begun = [item for item in events if step_of(item[1].at_s) <= now]
        shown = [item for item in begun if self._over(item[1])][-_OTHER_EVENTS:]
        shown += [item for item in begun if not self._over(item[1])][-_EVENTS_IN_FORCE:]
        shown += events[len(begun) :][:_OTHER_EVENTS]
        return sorted((self._event_view(*item) for item in shown), key=lambda view: view.at_s)

    def _over(self, event: ScenarioEvent) -> bool:
        return event.end_s <= self._now_s + 1e-9

    def _event_view(self, name: str, event: ScenarioEvent) -> messages.EventView:
        coming = self._simulation.step_of(event.at_s) > self._simulation.steps
        over = self._over(event)
        offered = any(form.kind == event.kind and form.undoable for form in self._forms)
        return messages.EventView(
            name,
            event.at_s,
            finite(event.end_s),
            event.describe(),
            "coming" if coming else "over" if over else "in force",
            undoable=offered and not (coming or over),
        )

    def _device_view(self, name: str, report: DeviceReport | None) -> messages.DeviceView:
        out = name in self._simulation.conditions.out
        if report is None:  # someone else's controller, or one that is not running
            written = self._run.written_lately(name)
            link = "written to" if written else "no writes"
            return messages.DeviceView(name, "unknown", link, written, out, [])
        health, control = report.link, report.control
        link = f"up, {1e3 * (health.round_trip_s or 0):.1f} ms" if health.up else "down"
        return messages.DeviceView(name, control.mode, link, health.up, out, list(control.alarms))
