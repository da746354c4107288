// Saving a drawing as it is shown, as SVG or PNG, and its numbers as CSV.
const SAVED_STYLES = [
  ...["fill", "stroke", "stroke-width", "stroke-dasharray", "stroke-linejoin", "stroke-linecap"],
  ...["opacity", "paint-order", "font-size", "font-weight"],
];

function saveButtons(id) {
  const button = (kind) =>
    html("button", { "data-save": kind, "data-drawing": id, "aria-label": `Save as ${kind}` }, kind);
  return html(
    "div",
    { class: "tools save", role: "group", "aria-label": "Save" },
    "Save",
    ...["SVG", "PNG", "CSV"].map(button),
  );
}

function linkRows() {
  const headings = ["cause", "effect", "lag", "delay", "weight", "ci_low", "ci_high", "scale"];
  const row = (link, edge) => [
    ...[names[link.cause], names[link.effect], edge.lag, edge.delay, edge.weight, edge.low, edge.high, data.scale],
    ...[link.percent / 100, edge.undecided, edge.causeLevel, edge.effectLevel],
  ];
  return [
    [...headings, data.standing, "undecided", "cause_level", "effect_level"],
    ...shownLinks().flatMap((link) => link.edges.map((edge) => row(link, edge))),
  ];
}

// A row of the table is a row of the data or, where only that is stored, a stretch of rows with its extremes.
function seriesRows() {
  const { cause, effect } = currentLink();
  const rows = [cause, effect].flatMap((variable) => {
    const course = courseOf(variable, state.from, state.to);
    const levels = new Map(data.series.levels[variable]);
    const spell = (value) =>
      Number.isNaN(value) ? null : (levels.get(value) ?? Number(value.toPrecision(STORED_DIGITS)));
    const name = names[variable];
    return [
      ...course.stretches.map((each) => [
        name,
        rowName(each.first),
        null,
        true,
        spell(each.least),
        spell(each.greatest),
      ]),
      ...course.rows.map((row) => [
        name,
        rowName(row),
        spell(valueAt(variable, row)),
        !isSetAside(variable, row),
        null,
        null,
      ]),
    ];
  });
  const headings = ["variable", HAS_DATES ? "time" : "row", "value", "used", "least", "greatest"];
  return [headings, ...rows].map((row) => (state.from < FIRST_RECENT ? row : row.slice(0, 4)));
}

function responseRows(curve) {
  const [lower, upper] = bandOf(curve);
  const bounds = (i) =>
    curve.reach ? [lower[i], upper[i]].map((value) => Number(value.toPrecision(6))) : [null, null];
  return [[curve.x_label, curve.y_label, "ci_low", "ci_high"], ...curve.x.map((x, i) => [x, curve.y[i], ...bounds(i)])];
}

function heatRows() {
  const row = ({ cause, effect, percent, link }) => [names[cause], names[effect], percent / 100, link !== null];
  return [["cause", "effect", data.standing, "linked"], ...shownCells().map(row)];
}

// Return a drawing's caption and its table.
function contentOf(id) {
  if (id === "graph") return { caption: viewInWords(), rows: linkRows };
  if (id === "heat-map") return { caption: viewInWords(), rows: heatRows };
  if (id === "series")
    return {
      caption: `${byId("evidence-claim").textContent}. ${byId("series-remarks").textContent}`,
      rows: seriesRows,
    };
  const curve = curvesOf(currentLink())[Number(id.replace("response-", ""))];
  return { caption: curve.caption, rows: () => responseRows(curve) };
}

// Text that a spreadsheet would run as a formula gets an apostrophe in front, by the rule of edges.csv.
function csvCell(value) {
  if (typeof value !== "string") return String(value ?? "");
  const isFormula = /^'*\s*[=+\-@]/.test(value) && !/^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$/.test(value);
  return `"${isFormula ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

// The byte order mark tells Excel that this is UTF-8.
const csvText = (rows) => `\ufeff${rows.map((row) => row.map(csvCell).join(",")).join("\r\n")}\r\n`;

function wrapped(text, width, fontSize) {
  const lines = [];
  for (const word of text.trim().split(" ")) {
    const fits = lines.length && textWidth(`${lines.at(-1)} ${word}`, fontSize) <= width;
    lines.push(fits ? `${lines.pop()} ${word}` : word);
  }
  return lines;
}

// A copy that stands alone: with the page's styles written into it, under the title and a caption.
function standalone(drawing, caption) {
  const copy = drawing.cloneNode(true);
  const copies = copy.querySelectorAll("*");
  drawing.querySelectorAll("*").forEach((node, i) => {
    const style = getComputedStyle(node);
    for (const name of SAVED_STYLES) copies[i].setAttribute(name, style.getPropertyValue(name));
  });
  const { width, height } = drawing.viewBox.baseVal;
  const titles = wrapped(data.heading, width - 40, 15).map((line) => [line, { "font-size": 15, "font-weight": 700 }]);
  const captions = wrapped(caption, width - 24, 12).map((line) => [line, { "font-size": 12 }]);
  const lines = [...titles, ...captions].map(([line, look], i) =>
    svg("text", { x: 10, y: 22 + 18 * i, ...look }, line),
  );
  const top = 16 + 18 * lines.length;
  const picture = svg(
    "svg",
    { width, height: top + height, "font-family": FONT_FAMILY, fill: "#1c2430" },
    svg("rect", { width, height: top + height, fill: "#fff" }),
    ...lines,
    svg("svg", { y: top, width, height }, ...copy.childNodes),
  );
  // XML cannot hold control characters, and a name can.
  return new XMLSerializer().serializeToString(picture).replace(/[\0-\x08\v\f\x0e-\x1f]/g, "\ufffd");
}

async function pngOf(svgText) {
  const image = new Image();
  image.src = `data:image/svg+xml,${encodeURIComponent(svgText)}`;
  await image.decode();
  const canvas = html("canvas", { width: 2 * image.width, height: 2 * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((resolve) => canvas.toBlob(resolve));
}

async function save(id, kind) {
  const { caption, rows } = contentOf(id);
  let file;
  if (kind === "CSV") file = new Blob([csvText(rows())], { type: "text/csv" });
  else if (kind === "SVG") file = new Blob([standalone(byId(id), caption)], { type: "image/svg+xml" });
  else file = await pngOf(standalone(byId(id), caption));
  const address = URL.createObjectURL(file);
  html("a", { href: address, download: `${id}.${kind.toLowerCase()}` }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}
