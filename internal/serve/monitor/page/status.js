// The status page. Whatever comes from the server is set as text, never as markup.

/**
 * The reply of /status/data, as status.go writes it. A sample's mean is null when nothing happened in its second.
 * @typedef {{timeMs: number, rowsPerSecond: number, loadsPerCommit: ?number, commitMs: ?number, syncMs: ?number}} Sample
 * @typedef {{name: string, bytes: number, limit: number, failed: boolean}} Space
 * @typedef {{dir: string, size: number, left: number, reserve: number, stopped: boolean}} Disk
 * @typedef {{name: string, openLoads: number, openBytes: number, sealed: number, waitMs: number, version: number, rowsets: number, bytes: number}} Table
 * @typedef {{timeMs: number, level: string, table: string, message: string, details: string}} Incident
 * @typedef {{level: string, table: string, message: string}} Notice
 * @typedef {object} Status
 * @property {string} version
 * @property {number} timeMs
 * @property {number} uptimeMs
 * @property {number} replayGroups
 * @property {number} oldestInvisibleMs
 * @property {number} tableCount
 * @property {Sample[]} samples
 * @property {Space[]} spaces
 * @property {Disk[]} disks
 * @property {string} shortage
 * @property {Table[]} tables
 * @property {Incident[]} incidents
 * @property {Notice[]} notices
 */

const refreshMs = 1000;
const patienceMs = 10_000;
const chart = { width: 360, height: 130, left: 50, top: 8, bottom: 112, spanMs: 120_000 };

/** The Authorization header. It is kept in memory only, so it ends with the page. */
let credentials = "";
let timer = 0;
/** Counts requests, so that a late reply cannot undo a login or a logout. */
let latestRequest = 0;

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @returns {T}
 */
function find(selector, type) {
  const found = document.querySelector(selector);
  if (!(found instanceof type)) {
    throw new Error(`the page lacks ${selector}`);
  }
  return found;
}

/** @param {string} id */
const byID = (id) => find(`#${id}`, HTMLElement);

/**
 * @param {string} tag
 * @param {string} text
 * @param {string} [className]
 */
function html(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {string} [text]
 */
function svg(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, String(value));
  }
  element.textContent = text;
  return element;
}

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;
const whole = new Intl.NumberFormat("en").format;

/**
 * @param {number} amount in the first unit
 * @param {[string, number][]} units each with its size in the one before
 */
function scaled(amount, units) {
  let name = "";
  for (const [unit, size] of units) {
    if (name !== "" && amount < size) {
      break;
    }
    [name, amount] = [unit, amount / size];
  }
  return `${amount >= 100 ? Math.round(amount) : Number(amount.toPrecision(3))} ${name}`;
}

/** @param {number} count */
const bytes = (count) => scaled(count, [["B", 1], ["KB", 1024], ["MB", 1024], ["GB", 1024], ["TB", 1024]]);

/** @param {number} ms */
const duration = (ms) => scaled(ms, [["ms", 1], ["s", 1000], ["min", 60], ["h", 60], ["days", 24]]);

/**
 * Rounds up to a figure whose half reads well too.
 * @param {number} highest
 */
function axisTop(highest) {
  const power = 10 ** Math.floor(Math.log10(highest || 1));
  return power * ([1, 2, 3, 4, 6, 8].find((step) => step * power >= highest) ?? 10);
}

/**
 * @param {string} id
 * @param {Status} status
 * @param {Exclude<keyof Sample, "timeMs">[]} series one or two
 * @param {(value: number) => string} format
 */
function drawChart(id, status, series, format) {
  const samples = status.samples.filter((sample) => status.timeMs - sample.timeMs <= chart.spanMs);
  const top = axisTop(Math.max(0, ...series.flatMap((key) => samples.map((sample) => sample[key] ?? 0))));
  /** @param {number} timeMs */
  const x = (timeMs) => chart.width - 2 - ((status.timeMs - timeMs) / chart.spanMs) * (chart.width - 2 - chart.left);
  /** @param {number} value */
  const y = (value) => chart.bottom - (value / top) * (chart.bottom - chart.top);

  const axes = [0, top / 2, top].flatMap((value) => [
    svg("line", { x1: chart.left, x2: chart.width, y1: y(value), y2: y(value) }),
    svg("text", { x: chart.left - 5, y: y(value) + 3, "text-anchor": "end" }, format(value)),
  ]);
  const lines = series.map((key, index) => {
    // A second without a value leaves a gap, and a lone value is a dot.
    const steps = samples.map((sample, i) => {
      const value = sample[key];
      const joined = typeof samples[i - 1]?.[key] === "number";
      return value === null ? "" : `${joined ? "L" : "M"}${x(sample.timeMs).toFixed(1)} ${y(value).toFixed(1)}h0`;
    });
    return svg("path", { d: steps.join(""), class: index === 0 ? "first" : "second" });
  });
  const canvas = find(`#${id} svg`, SVGSVGElement);
  canvas.setAttribute("viewBox", `0 0 ${chart.width} ${chart.height}`);
  canvas.replaceChildren(
    ...axes,
    svg("text", { x: chart.left, y: chart.height - 2 }, `${duration(chart.spanMs)} ago`),
    svg("text", { x: chart.width, y: chart.height - 2, "text-anchor": "end" }, "now"),
    ...lines,
  );
  find(`#${id} output`, HTMLOutputElement).value = series
    .map((key) => samples.map((sample) => sample[key]).findLast((value) => value !== null))
    .map((value) => (value === undefined ? "–" : format(value)))
    .join(" / ");
}

/** @param {Space} space */
function spaceRow(space) {
  const meter = Object.assign(document.createElement("meter"), { low: 0.5, high: 0.8, optimum: 0 });
  meter.value = space.limit > 0 ? space.bytes / space.limit : 1;
  meter.ariaLabel = space.name;
  const use = `${bytes(space.bytes)} of ${bytes(space.limit)}`;
  return [html("span", space.name), meter, space.failed ? html("span", `out of use, ${use}`, "ERROR") : html("span", use)];
}

/** @param {Disk} disk */
function diskRow(disk) {
  const name = `Disk of ${disk.dir}`;
  const meter = Object.assign(document.createElement("meter"), { low: 0.8, high: 0.95, optimum: 0, ariaLabel: name });
  meter.value = disk.size > 0 ? (disk.size - disk.left) / (disk.size - disk.reserve) : 0;
  const room = `${bytes(disk.left)} left, and loads stop at ${bytes(disk.reserve)}`;
  return [html("span", name), meter, disk.stopped ? html("span", `full: ${room}`, "ERROR") : html("span", room)];
}

/**
 * @param {string} id
 * @param {HTMLElement[][]} rows
 * @param {string} whenEmpty
 */
function fillTable(id, rows, whenEmpty) {
  if (rows.length === 0) {
    rows = [[Object.assign(html("td", whenEmpty, "muted"), { colSpan: 5 })]];
  }
  const lines = rows.map((cells) => {
    const line = document.createElement("tr");
    line.append(...cells);
    return line;
  });
  // Left alone when nothing changed, so that an error can be selected and copied.
  if (byID(id).textContent !== lines.map((line) => line.textContent).join("")) {
    byID(id).replaceChildren(...lines);
  }
}

/** @param {Table} table */
function tableRow(table) {
  const open = table.openLoads > 0;
  return [
    table.name,
    open ? `${whole(table.openLoads)} ${table.openLoads === 1 ? "load" : "loads"}, ${bytes(table.openBytes)}` : "–",
    whole(table.sealed),
    open || table.sealed > 0 ? duration(table.waitMs) : "–",
    whole(table.version),
    whole(table.rowsets),
    bytes(table.bytes),
  ].map((text) => html("td", text));
}

/** @param {Incident} incident */
function incidentRow(incident) {
  return [
    html("td", new Date(incident.timeMs).toLocaleString()),
    html("td", incident.level, incident.level),
    html("td", incident.table),
    html("td", incident.message),
    html("td", incident.details, "muted"),
  ];
}

/** @param {Notice} notice */
function noticeRow(notice) {
  return [html("td", notice.level, notice.level), html("td", notice.table), html("td", notice.message)];
}

/** @param {Status} status */
function draw(status) {
  byID("about").textContent = `version ${status.version}, up ${duration(status.uptimeMs)}`;
  byID("attention").hidden = status.notices.length === 0;
  fillTable("notices", status.notices.map(noticeRow), "");
  drawChart("rows", status, ["rowsPerSecond"], compact);
  drawChart("batching", status, ["loadsPerCommit"], compact);
  drawChart("latency", status, ["commitMs", "syncMs"], duration);
  byID("space").replaceChildren(...status.spaces.flatMap(spaceRow), ...status.disks.flatMap(diskRow));
  Object.assign(byID("shortage"), { textContent: `Loads are refused: ${status.shortage}.`, hidden: status.shortage === "" });
  byID("backlog").textContent =
    (status.oldestInvisibleMs > 0
      ? `The oldest load that is not yet visible has waited ${duration(status.oldestInvisibleMs)}.`
      : "No load waits to become visible.") +
    (status.replayGroups > 0 ? ` Groups left to replay: ${whole(status.replayGroups)}.` : "");
  byID("table-count").textContent =
    status.tables.length < status.tableCount
      ? `the busiest ${whole(status.tables.length)} of ${whole(status.tableCount)}`
      : whole(status.tableCount);
  fillTable("tables", status.tables.map(tableRow), "No tables yet.");
  fillTable("incidents", status.incidents.toReversed().map(incidentRow), "None since the server started.");
}

/**
 * @param {string} text
 * @param {string} className
 */
function showState(text, className) {
  Object.assign(byID("state"), { textContent: text, className });
}

/** @param {boolean} admitted */
function showView(admitted) {
  byID("status").hidden = !admitted;
  byID("login").hidden = admitted;
  byID("logout").hidden = !admitted || credentials === "";
}

async function refresh() {
  clearTimeout(timer);
  const request = ++latestRequest;
  try {
    const reply = await fetch("status/data", {
      headers: credentials === "" ? {} : { Authorization: credentials },
      signal: AbortSignal.timeout(patienceMs),
    });
    /** @type {unknown} */
    const body = await reply.json();
    if (request !== latestRequest) {
      return;
    }
    if (reply.status === 401 || reply.status === 403) {
      byID("refusal").textContent = credentials === "" && reply.status === 401 ? "" : /** @type {{msg: string}} */ (body).msg;
      credentials = "";
      showState("Not logged in", "muted");
      showView(false);
      find("#password", HTMLInputElement).focus();
      return;
    }
    if (!reply.ok) {
      throw new Error(`HTTP ${reply.status}`);
    }
    draw(/** @type {Status} */ (body));
    showState("Live", "live");
    showView(true);
  } catch (error) {
    if (request !== latestRequest) {
      return;
    }
    showState(`No answer from the server (${error instanceof Error ? error.message : "unknown cause"}); trying again`, "ERROR");
  }
  timer = setTimeout(refresh, refreshMs);
}

byID("login").addEventListener("submit", (event) => {
  event.preventDefault();
  const password = find("#password", HTMLInputElement);
  const utf8 = new TextEncoder().encode(`${find("#user", HTMLInputElement).value}:${password.value}`);
  credentials = `Basic ${btoa(String.fromCharCode(...utf8))}`;
  password.value = "";
  void refresh();
});
byID("logout").addEventListener("click", () => location.reload());
void refresh();
