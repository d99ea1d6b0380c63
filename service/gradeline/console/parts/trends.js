// A line's trends over one period, with the controls that move it.

import { get, lineRoute, now } from "../api.js";
import "../charts/trend-chart.js";
import { isSignal, quantityOf, sectionOf } from "../instruments.js";
import { resource } from "../polling.js";
import { duration, iso, seconds, when } from "../times.js";
import { html, nothing, redraw } from "../view.js";
import { capitalised } from "../words.js";
import { failure } from "./marks.js";
import { download, task } from "./task.js";

const SPANS_S = [600, 3600, 8 * 3600, 86_400, 7 * 86_400];
const [SHORTEST_S, LONGEST_S] = [20, 31 * 86_400];
const POINTS = 400;
const ORDER = ["Balance", "Flow", "Pressure", "Temperature", "Density"];

/** The same time before the onset as after it, up to a while after the alarm. */
function periodAround(alarm, newest) {
  const [onset, raised] = [seconds(alarm.onset_at ?? alarm.raised_at), seconds(alarm.raised_at)];
  const end = Math.min(raised + Math.max(900, raised - onset), Math.max(newest, raised + 10));
  return [onset - Math.max(300, end - onset), end];
}

function bounded([start, end]) {
  const spanS = Math.min(Math.max(end - start, SHORTEST_S), LONGEST_S);
  const last = Math.min((start + end + spanS) / 2, now() + 60);
  return [last - spanS, last];
}

/** A whole pipeline has too many gauges for one chart, so each section between stations gets its own. */
function sectionName(instrument, stations) {
  if (instrument.kind !== "pressure" || !stations.length) return "";
  const names = ["the inlet", ...stations.map(({ name }) => name), "the outlet"];
  const section = sectionOf(instrument, stations);
  return `from ${names[section]} to ${names[section + 1]}`;
}

/** Takes the line and its profile, each as a `resource`. Given an alarm's too, the trends start around that alarm. */
export function trends(signal, { line: liveLine, profile }, liveAlarm = null) {
  // Either a span that follows the newest reading, a fixed period, or neither for the time around the alarm.
  let chosen = liveAlarm ? {} : { spanS: SPANS_S[1] };
  let showsChange = Boolean(liveAlarm);
  const saving = task();
  const loaded = resource(load, 5, signal);

  function period() {
    const { state, time } = liveLine.value;
    const newest = (state === "blind" || !time ? now() : seconds(time)) + 1;
    if (chosen.spanS) return [newest - chosen.spanS, newest];
    return chosen.period ?? bounded(periodAround(liveAlarm.value, newest));
  }

  async function load() {
    const [line, asked, [start, end]] = [liveLine.value, chosen, period()];
    // A long period changes slowly, and is costly to read.
    const last = loaded.value;
    if (last?.asked === asked && now() - last.at < (end - start) / POINTS / 2) return last;
    const query = { start: iso(start), end: iso(end), points: POINTS };
    const read = async (part, tag) =>
      (await get(`${lineRoute(line.name)}/${part}`, { ...query, tag }, { signal })).items;
    // The balance's scale takes in the smallest leak that would be found, so that its noise looks as small as it is.
    const includes = [0, line.sensitivity[0]?.rate_m3h ?? 0];
    const balance = { name: "Imbalance, positive for a loss", points: await read("balance") };
    const charts = new Map([["Balance", { title: "Balance", quantity: "flow", includes, series: [balance] }]]);
    // One by one: a browser has few connections, and the alarms must always find one free.
    for (const instrument of line.instruments.filter((one) => !isSignal(one)).sort((a, b) => a.km - b.km)) {
      const [quantity, { tag, unit }] = [quantityOf(instrument), instrument];
      const [title, section] = [capitalised(quantity), sectionName(instrument, profile.value.stations)];
      if (!charts.has(title + section)) charts.set(title + section, { title, section, quantity, series: [] });
      charts.get(title + section).series.push({ name: tag, unit, points: await read("history", tag) });
    }
    const ordered = ORDER.flatMap((title) => [...charts.values()].filter((chart) => chart.title === title));
    return { asked, at: now(), period: [start, end], charts: ordered };
  }

  function choose(next) {
    chosen = next;
    loaded.refresh();
    redraw();
  }

  /** By shares of the period shown. */
  const move = (startBy, endBy) => () => {
    const [start, end] = period();
    choose({ period: bounded([start + startBy * (end - start), end + endBy * (end - start)]) });
  };

  function save() {
    const [{ name }, [start, end]] = [liveLine.value, period().map(iso)];
    saving.run(() => download(`${name}-history.csv`, `${lineRoute(name)}/history.csv`, { start, end }));
  }

  function toggleChange(event) {
    showsChange = event.target.checked;
    redraw();
  }

  const preset = (name, next, isOn) => html`<button aria-pressed=${isOn} @click=${() => choose(next)}>${name}</button>`;

  const controls = () => html`
    <div class="controls">
      <div class="segments" role="group" aria-label="Period">
        ${liveAlarm ? preset("Onset", {}, !chosen.spanS && !chosen.period) : nothing}
        ${SPANS_S.map((spanS) => preset(duration(spanS), { spanS }, chosen.spanS === spanS))}
      </div>
      <div class="segments" role="group" aria-label="Zoom">
        <button aria-label="Earlier" title="Earlier" @click=${move(-0.5, -0.5)}>←</button>
        <button aria-label="Zoom out" title="Zoom out" @click=${move(-0.5, 0.5)}>−</button>
        <button aria-label="Zoom in" title="Zoom in, or drag across a chart" @click=${move(0.25, -0.25)}>+</button>
        <button aria-label="Later" title="Later" @click=${move(0.5, 0.5)}>→</button>
      </div>
      <button ?disabled=${saving.isBusy} title="Download every reading of this period" @click=${save}>CSV</button>
      <label class="option">
        <input type="checkbox" .checked=${showsChange} @change=${toggleChange} />
        Pressure as change
      </label>
    </div>
  `;

  function chart(trend, alarms) {
    const isChange = showsChange && trend.title === "Pressure";
    return html`<trend-chart .trend=${{ ...trend, period: loaded.value.period, isChange, alarms }}></trend-chart>`;
  }

  return (alarms) => html`
    <section class="panel" aria-label="Trends" @zoom=${(event) => choose({ period: bounded(event.detail) })}>
      <h2>Trends <span class="quiet">${loaded.value?.period.map(when).join(" to ") ?? "loading…"}</span></h2>
      ${controls()} ${failure(loaded.error ?? saving.error)}
      ${loaded.value?.charts.map((trend) => chart(trend, alarms))}
    </section>
  `;
}
