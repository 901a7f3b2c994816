// Turns each block of blocks.py into elements. Text is only ever set as text.
"use strict";

function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name in made) made[name] = value;
    else made.setAttribute(name, value);
  }
  made.append(...children.flat().filter((child) => child || child === 0));
  return made;
}

const paragraphs = (block, tag = "p") => block.prose.map((text) => element(tag, {}, text));
const shown = (block) => KINDS[block.kind](block);

const KINDS = {
  answer: (x) => element("section", { className: "answer" }, element("h2", {}, x.text), paragraphs(x)),
  heading: (x) => element("h2", {}, x.text),
  prose: (x) => element("div", { className: "prose" }, paragraphs(x)),
  aside: (x) => element("div", { className: "aside" }, paragraphs(x)),
  warnings: (x) =>
    element("section", { className: "warnings" }, element("h2", {}, x.text), element("ul", {}, paragraphs(x, "li"))),
  checks: (x) =>
    element("ul", { className: "checks" }, x.statuses.map((status, i) =>
      element("li", { className: status }, element("b", {}, status), element("span", {}, x.prose[i])))),
  folding: (x) =>
    element("details", { open: x.open, ontoggle: () => drawCharts() }, element("summary", {}, x.text), x.blocks.map(shown)),
  multiples: (x) => element("div", { className: "multiples" }, x.blocks.map(shown)),
  chart,
  table,
  threshold,
};

// Charts

function chart(block) {
  const made = element("figure", { className: "chart", "aria-label": block.text });
  made.style.minHeight = `${block.layout.height}px`;
  made.block = block;
  return made;
}

const NARROW = 560;
const SIDE = 12;
const TOOLS = [["zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]];

// Marks the tables that overflow, and draws each visible chart that is not yet at its present width.
function drawCharts() {
  for (const x of document.querySelectorAll(".scroll")) x.parentNode.classList.toggle("wide", x.scrollWidth > x.clientWidth + 1);
  if (!window.Plotly) return;
  for (const figure of document.querySelectorAll("figure.chart")) {
    const width = figure.clientWidth;
    if (!width || figure.closest("details:not([open])") || figure.drawnAt === width) continue;
    figure.drawnAt = width;
    const { data, layout, kind, rows } = structuredClone(figure.block);
    const axis = { automargin: true, zeroline: false, gridcolor: "#e9ecef", exponentformat: "SI", minexponent: 5 };
    for (const name of ["xaxis", "yaxis"]) {
      layout[name] = { ...axis, ...layout[name], title: { standoff: 8, ...layout[name].title } };
    }
    Object.assign(layout.xaxis, { showline: true, linecolor: "#767676", ticks: "outside" });
    Object.assign(layout, {
      width,
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#333" },
      margin: { l: SIDE, r: SIDE, t: layout.title ? 44 : 26, b: 10 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      hovermode: "closest",
      // A finger must be able to scroll the page.
      dragmode: kind === "threshold" || matchMedia("(pointer: coarse)").matches ? false : "zoom",
    });
    if (layout.title) Object.assign(layout.title, { font: { size: 13 }, x: 0.02 });
    if (rows) labelRows(layout, width < NARROW);
    Plotly.newPlot(figure, data, layout, { modeBarButtons: TOOLS, displaylogo: false, showTips: false });
    figure.afterDrawing?.();
  }
}

// Where there is no room beside the rows, their labels go above them.
function labelRows(layout, above) {
  const { tickvals, ticktext } = layout.yaxis;
  const lines = Math.max(...ticktext.map((text) => text.split("<br>").length));
  Object.assign(layout.yaxis, { fixedrange: true, ticklabelstandoff: 8 });
  layout.height = Math.max(layout.height, 120 + tickvals.length * (16 * lines + (above ? 26 : 14)));
  if (!above) return;
  Object.assign(layout.yaxis, { showticklabels: false, range: [layout.yaxis.range[0] + 0.3, 0.85] });
  layout.annotations = tickvals.map((y, i) => ({
    y, text: ticktext[i], x: 0, xref: "paper", xanchor: "left", yanchor: "bottom", yshift: 6,
    align: "left", showarrow: false, bgcolor: "#ffffffd0",
  }));
}

// The threshold

function chance(probability) {
  if (probability < 0.01 || probability > 0.99) return probability > 0.5 ? "over 99%" : "under 1%";
  return `${Math.round(100 * probability)}%`;
}

function threshold(block) {
  const [low, high] = block.layout.xaxis.range;
  const places = 2 - Math.floor(Math.log10(high - low));
  const tidy = (x) => Number((Math.round(x * 10 ** places) / 10 ** places).toPrecision(15));
  const figure = chart(block);
  const box = element("input", { type: "number", step: "any" });
  const slider = element("input", {
    type: "range", min: tidy(low), max: tidy(high), step: tidy(10 ** -places), "aria-label": "Threshold",
  });
  const readings = block.readings.map(() => element("output"));
  let value = Number.parseFloat(chosen.threshold);

  function move(to, source) {
    if (!Number.isFinite(to)) return;
    value = to;
    for (const input of [box, slider]) if (input !== source) input.value = to;
    block.readings.forEach(({ at, below }, i) => {
      readings[i].value = chance(1 - (below[at.findLastIndex((x) => x <= to)] ?? 0));
    });
    figure.afterDrawing();
  }
  figure.afterDrawing = () => {
    const line = { type: "line", x0: value, x1: value, y0: 0, y1: 1, yref: "paper", line: { color: "#1a1a1a", width: 2 } };
    if (figure.drawnAt) Plotly.relayout(figure, { shapes: [line] });
  };
  function drag(event) {
    if (!event.buttons || event.target.closest(".modebar")) return;
    figure.setPointerCapture(event.pointerId); // or the cover that Plotly lays over the page gets the moves
    const { left, width } = figure.querySelector(".nsewdrag").getBoundingClientRect();
    const [from, to] = figure.layout.xaxis.range;
    move(tidy(from + (to - from) * Math.min(Math.max((event.clientX - left) / width, 0), 1)));
  }
  const keep = () => remember({ threshold: value }, true);
  Object.assign(figure, { onpointerdown: drag, onpointermove: drag, onpointerup: keep });
  for (const input of [box, slider]) {
    Object.assign(input, { oninput: () => move(input.valueAsNumber, input), onchange: keep });
  }
  move(Number.isFinite(value) ? value : tidy(block.start));

  const key = block.readings.map(({ name, colour }, i) => {
    const swatch = element("i");
    swatch.style.background = colour;
    return element("li", {}, swatch, `${name}: `, readings[i]);
  });
  return element("section", { className: "threshold" },
    element("label", {}, "The probability of being above ", box, ` ${block.unit}`),
    element("ul", {}, key), figure, slider,
    element("p", { className: "aside hint" }, "Drag the line, or use the slider or the box."));
}

// Tables

const textOf = (cell) => cell.text ?? cell;
const collator = new Intl.Collator("en", { numeric: true });

function table(block) {
  const numeric = block.header.map((_, i) => block.rows.some((row) => row[i].values));
  const widths = block.header.map((_, i) => Math.max(...block.rows.map((row) => row[i].interval?.length ?? 0)));
  const interval = (text, i) => widths[i] > 0 && element("small", { style: `--width: ${widths[i] + 1}ch` }, text && `(${text})`);
  const rows = block.rows.map((cells) => ({
    cells,
    made: element("tr", {}, cells.map((cell, i) => {
      const parts = [textOf(cell), interval(cell.interval, i)];
      const content = cell.to ? link(cell.to, { title: cell.name }, parts) : parts;
      return element(i ? "td" : "th", { className: numeric[i] ? "number" : "", ...(i ? {} : { scope: "row" }) }, content);
    })),
  }));
  const body = element("tbody", {}, rows.map((row) => row.made));

  function sort(column) {
    const sign = heads[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const head of heads) head.removeAttribute("aria-sort");
    heads[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    rows.sort(({ cells: { [column]: a } }, { cells: { [column]: b } }) => {
      if (!numeric[column]) return sign * collator.compare(textOf(a), textOf(b));
      const [x, y] = [a.values?.[0] ?? null, b.values?.[0] ?? null];
      return x === null || y === null ? (x === null) - (y === null) : sign * (x - y);
    });
    for (const row of rows) body.append(row.made);
  }
  const heads = block.header.map((name, i) =>
    element("th", { className: numeric[i] ? "number" : "", scope: "col" },
      element("button", { type: "button", onclick: () => sort(i) }, name)));
  const save = () => download(block, rows.map((row) => row.cells));
  return element("section", { className: rows.length > 30 ? "table long" : "table" },
    element("div", { className: "scroll", tabIndex: 0, role: "region", "aria-label": block.text },
      element("table", {}, element("thead", {}, element("tr", {}, heads)), body)),
    element("button", { type: "button", className: "download", onclick: save }, rows.length > 30 ? `Download all ${rows.length} rows as CSV` : "Download CSV"));
}

// Figures go unrounded, with a column for each end of an interval.
function download(block, rows) {
  const wide = block.header.map((_, i) => rows.some((row) => row[i].values?.length === 3));
  const header = block.header.flatMap((name, i) => (wide[i] ? [name, `${name}: lower`, `${name}: upper`] : [name]));
  const field = (x) => {
    if (typeof x !== "string") return x ?? "";
    // A spreadsheet would run a name that begins as a formula does.
    const inert = /^\s*[=+\-@]|^[\t\r]/.test(x) && !Number.isFinite(Number(x)) ? `'${x}` : x;
    return `"${inert.replaceAll('"', '""')}"`;
  };
  const lines = [header, ...rows.map((row) => row.flatMap((cell) => cell.values ?? [textOf(cell)]))];
  const text = lines.map((line) => `${line.map(field).join(",")}\r\n`).join("");
  const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  element("a", { href, download: `${block.text.replace(/[^\p{L}\p{N}]+/gu, "-")}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
