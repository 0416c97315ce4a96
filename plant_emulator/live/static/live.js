"use strict";
// Every string from the run is set as textContent, so it is never read as markup.

const WINDOW_S = 90;
const REFRESH_MS = 500;
const COLOURS = [
  "#7fb2d8",
  "#ffb56b",
  "#8ccb8c",
  "#e88b8c",
  "#bfa3d9",
  "#bb9c95",
  "#f0b1dc",
  "#d8d884",
];
const token = new URLSearchParams(location.hash.slice(1)).get("token") ?? "";
const element = (id) => document.getElementById(id);
let rows = []; // time, frequency, target, then each device's power

async function act(action) {
  const answer = await fetch("action", {
    method: "POST",
    headers: { "X-Token": token },
    body: JSON.stringify(action),
  });
  element("notice").textContent = await answer.text();
}

function setUp(layout) {
  element("description").textContent = layout.description;
  element("mw").value = layout.fault_mw;
  element("bus").append(...layout.buses.map((bus) => new Option(bus)));
  element("fault").hidden = layout.buses.length === 0;
  element("fault").onsubmit = (event) => {
    event.preventDefault();
    act({ action: "power_loss", bus: +element("bus").value, mw: +element("mw").value });
  };
  for (const device of layout.devices) {
    const row = element("devices").insertRow();
    for (const text of [device, "", "", ""]) row.insertCell().textContent = text;
    const button = row.insertCell().appendChild(document.createElement("button"));
    button.onclick = () => act({ action: button.value, device });
  }
}

function showStatus(frame) {
  element("frequency").textContent = frame.frequency_hz?.toFixed(3) ?? "–";
  element("clock").textContent = frame.time_s ? `at ${frame.time_s.toFixed(1)} s` : "starting";
  frame.devices.forEach((device, index) => {
    const [, mode, link, alarms, control] = element("devices").rows[index].cells;
    mode.textContent = device.mode;
    link.textContent = device.link;
    link.className = device.healthy ? "" : "bad";
    alarms.textContent = device.alarms.join(", ");
    control.firstChild.value = device.out ? "device_back" : "device_out";
    control.firstChild.textContent = device.out ? "Bring back" : "Take out";
  });
  const timing = frame.timing;
  const pair = (median, high, unit) =>
    median === null ? "–" : `${median.toFixed(0)} / ${high.toFixed(0)} ${unit}`;
  element("ticks").textContent = timing.ticks
    ? `${(100 - (100 * timing.missed_ticks) / timing.ticks).toFixed(2)} % of ${timing.ticks}`
    : "–";
  element("lateness").textContent = pair(timing.lateness_p50_us, timing.lateness_p99_us, "µs");
  element("delay").textContent = pair(timing.loop_delay_p50_ms, timing.loop_delay_p99_ms, "ms");
  element("events").replaceChildren(
    ...frame.events.map((text) =>
      Object.assign(document.createElement("li"), { textContent: text }),
    ),
  );
}

function draw(layout) {
  const column = (index) => rows.map((row) => row[index]);
  const x = column(0);
  const span = [x[0], Math.max(x.at(-1), x[0] + Math.min(WINDOW_S, layout.duration_s))];
  const line = (name, y, style, more) => ({ name, x, y, mode: "lines", line: style, ...more });
  const traces = [
    line("frequency", column(1), { color: "#1c2430" }),
    ...layout.limits_hz.map((hz) =>
      line(`limit ${hz} Hz`, [hz, hz], { color: "#c62828", dash: "dash" }, { x: span }),
    ),
    // What a device gives is stacked above zero, and what it takes back below.
    ...layout.devices.flatMap((name, index) =>
      [Math.max, Math.min].map((side) =>
        line(
          name,
          column(3 + index).map((mw) => side(mw, 0)),
          { width: 0 },
          {
            yaxis: "y2",
            stackgroup: side.name,
            fillcolor: COLOURS[index % COLOURS.length],
            showlegend: side === Math.max,
          },
        ),
      ),
    ),
    line(
      "fleet",
      rows.map((row) => row.slice(3).reduce((sum, mw) => sum + mw)),
      { color: "#1c2430", width: 1 },
      { yaxis: "y2" },
    ),
    line("target", column(2), { color: "#1c2430", dash: "dot" }, { yaxis: "y2" }),
  ];
  const axes = {
    margin: { t: 20, r: 10 },
    legend: { traceorder: "normal" },
    xaxis: { title: { text: "Time, s" }, range: span, anchor: "y2" },
    yaxis: { title: { text: "Frequency, Hz" }, domain: [0.53, 1] },
    yaxis2: {
      title: { text: "Reserve, MW" },
      domain: [0, 0.47],
      autorangeoptions: { include: [-1, 1] },
    },
  };
  Plotly.react("plot", traces, axes, { staticPlot: true, responsive: true });
}

async function refresh() {
  let state;
  try {
    state = await (await fetch(`state?after_s=${rows.at(-1)?.[0] ?? -1}`)).json();
  } catch {
    element("notice").textContent = "The run has ended.";
    return;
  }
  if (element("devices").rows.length === 0) setUp(state.layout);
  if (state.latest) {
    rows = [...rows, ...state.rows].filter((row) => row[0] >= state.latest.time_s - WINDOW_S);
    showStatus(state.latest);
    draw(state.layout);
  }
  setTimeout(refresh, REFRESH_MS);
}

refresh();
