// A closer look at one set: its heatmap, its place among the ranked features, and its leading edge.

const dialog = document.getElementById("details");
const views = new Map(
  Object.entries(details).map(([label, own]) => [label, new Map(own.sets.map(([name, ...view]) => [name, view]))]),
);
const viewOf = (row) => views.get(contrastOf(row))?.get(columns.set[row]);
const [WIDTH, MARGIN, KEY, ROW] = [860, 190, 80, 15];

function shape(parent, tag, attributes, text = "") {
  const made = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return Object.assign(made, { textContent: text });
}

function sheet(selector, height) {
  const svg = dialog.querySelector(selector);
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${height}`);
  shape(svg, "rect", { width: WIDTH, height, fill: "white" });
  return shape(svg, "g", { "font-family": "Arial, Helvetica, sans-serif", "font-size": 12 });
}

function write(parent, words, x, y, anchor, turned = false, size = 12) {
  const transform = `translate(${x} ${y})${turned ? " rotate(-90)" : ""}`;
  shape(parent, "text", { transform, y: size / 3, "text-anchor": anchor, "font-size": size }, words);
}

const shortened = (name, most) => (name.length > most ? `${name.slice(0, most - 1)}…` : name);

// From blue at 0 through white to red at 254; 255 is missing.
const SHADES = [[5, 48, 97], [67, 147, 195], [247, 247, 247], [214, 96, 77], [103, 0, 31]];
function shade(code) {
  if (code === 255) return "#888";
  const place = (code / 254) * (SHADES.length - 1);
  const first = Math.min(Math.floor(place), SHADES.length - 2);
  return `rgb(${SHADES[first].map((part, i) => Math.round(part + (SHADES[first + 1][i] - part) * (place - first)))})`;
}

function drawHeatmap(about, names, encoded) {
  const rows = encoded.map((row) => Array.from(atob(row), (letter) => letter.charCodeAt(0)));
  const samples = about.samples.map((name) => shortened(name, 24));
  const [blockName, blocks] = about.blocks ?? [];
  const blockOrder = [...new Set(blocks)];
  const bottom = 22 + ROW * (rows.length + (blocks ? 1 : 0));
  const pen = sheet(".heatmap", Math.max(200, bottom + 12 + 6 * Math.max(0, ...samples.map((name) => name.length))));
  const cells = shape(pen, "g", { "shape-rendering": "crispEdges" });
  const width = (WIDTH - MARGIN - KEY - 4 * about.groups.length) / rows[0].length;
  names.forEach((name, y) => write(pen, shortened(name, 28), MARGIN - 6, 22 + ROW * (y + 0.5), "end"));
  if (blocks) write(pen, shortened(blockName, 28), MARGIN - 6, bottom - ROW / 2 + 1, "end");
  let [sample, x] = [0, MARGIN];
  for (const [level, count] of about.groups) {
    write(pen, shortened(level, Math.max(4, Math.floor((width * count) / 6))), x + (width * count) / 2, 10, "middle");
    for (const end = sample + count; sample < end; sample += 1, x += width) {
      rows.forEach((row, y) => shape(cells, "rect", { x, y: 22 + ROW * y, width, height: ROW, fill: shade(row[sample]) }));
      if (blocks) {
        const fill = `hsl(${(137.5 * blockOrder.indexOf(blocks[sample]) + 150) % 360} 45% 62%)`;
        shape(shape(cells, "rect", { x, y: bottom - ROW + 3, width, height: ROW - 3, fill }), "title", {}, blocks[sample]);
      }
      if (samples.length) write(pen, samples[sample], x + width / 2, bottom + 4, "end", true, Math.min(10, width));
    }
    x += 4;
  }
  const gradient = shape(pen, "linearGradient", { id: "shades", x1: 0, y1: 1, x2: 0, y2: 0 });
  SHADES.forEach((own, i) => shape(gradient, "stop", { offset: i / (SHADES.length - 1), "stop-color": `rgb(${own})` }));
  shape(pen, "rect", { x: WIDTH - KEY + 10, y: 22, width: 12, height: 160, fill: "url(#shades)" });
  [1, 0, -1].forEach((end, i) => write(pen, String(end * about.darkest), WIDTH - KEY + 26, 22 + 80 * i, "start", false, 10));
  write(pen, about.unit, WIDTH - 14, 102, "middle", true, 10);
}

function drawRanks(row) {
  const [{ ranked, statistic, ends }, members, edge] = [testsOf(contrastOf(row)), membersOf(row), edgeOf(row)];
  const pen = sheet(".ranks", 240);
  const places = [...ranked.keys()].filter((place) => members.has(ranked[place]));
  const total = places.length;
  const across = (share) => MARGIN + share * (WIDTH - MARGIN - KEY);
  const path = [[0, 0]];
  places.forEach((place, seen) => {
    const [share, leads] = [(place + 0.5) / ranked.length, edge.has(loadedGenes().names[ranked[place]])];
    path.push([share, seen / total - share], [share, (seen + 1) / total - share]);
    shape(pen, "rect", { x: across(share) - 0.4, y: 124, width: 0.8, height: leads ? 26 : 15, fill: leads ? "#d55e00" : "#333" });
  });
  path.push([1, 0]);
  const [low, high] = [Math.min, Math.max].map((end) => end(...path.map(([, excess]) => excess)));
  const down = (excess) => 10 + (106 * (high - excess)) / (high - low);
  shape(pen, "rect", { x: across(0), y: down(0), width: across(1) - across(0), height: 0.8, fill: "#bbb" });
  const points = path.map(([share, excess]) => `${across(share)},${down(excess)}`).join(" ");
  shape(pen, "polyline", { points, fill: "none", stroke: "#009e73", "stroke-width": 1.5 });
  for (const end of [low, high]) write(pen, `${Math.round(100 * end)}%`, MARGIN - 6, down(end), "end");
  write(pen, "excess share of members", MARGIN - 46, 63, "middle", true, 10);
  write(pen, `${whole(total)} members`, MARGIN - 6, 135, "end");
  const [top, least] = [Math.max(statistic[ranked[0]], 0), Math.min(statistic[ranked.at(-1)], 0)];
  const height = (value) => 158 + (60 * (top - value)) / (top - least);
  const steps = Array.from({ length: 401 }, (_, step) => [step / 400, statistic[ranked[Math.round((step * (ranked.length - 1)) / 400)]]]);
  const outline = [[0, 0], ...steps, [1, 0]].map(([share, value]) => `${across(share)},${height(value)}`);
  shape(pen, "polygon", { points: outline.join(" "), fill: "#888" });
  for (const end of [least, top]) write(pen, rounded(end), MARGIN - 6, height(end), "end");
  write(pen, "statistic", MARGIN - 46, 188, "middle", true, 10);
  write(pen, ends[0], across(0), 230, "start");
  write(pen, ends[1], across(1), 230, "end");
}

function openDetails(row) {
  const [names, rows, adjustedRows] = viewOf(row) ?? [];
  const edge = (columns.leading_edge ?? columns.genes)?.[row] ?? "";
  const effect = columns.effect?.[row] == null ? "" : `effect = ${rounded(columns.effect[row])}, `;
  const result = `${effect}p = ${probability(columns.pvalue[row])}`;
  dialog.querySelector("h3").replaceChildren(...breakable(columns.set[row]));
  dialog.querySelector(".about").textContent = [
    ...["contrast", "description", "band", "finding"].map((name) => columns[name]?.[row]),
    columns.method ? `${columns.method[row]}: ${result}, q = ${probability(columns.qvalue[row])}` : result,
  ]
    .filter(Boolean)
    .join(" · ");
  const title = columns.genes ? "Genes" : `Leading edge (${whole(edge.split("; ").length)})`;
  dialog.querySelector(".edge-title").textContent = edge && title;
  dialog.querySelector(".edge").textContent = edge;
  const hasRanks = Boolean(geneSection && listedMembers(row).length);
  dialog.querySelector(".heatmap").closest("figure").hidden = !rows?.length;
  dialog.querySelector(".ranks").closest("figure").hidden = !hasRanks;
  const adjust = dialog.querySelector(".adjusted");
  const draw = () => drawHeatmap(details[contrastOf(row)], names, (adjust?.checked && adjustedRows) || rows);
  if (adjust) [adjust.parentNode.hidden, adjust.onchange] = [!adjustedRows, draw];
  if (rows?.length) draw();
  if (hasRanks) drawRanks(row);
  dialog.querySelector(".members").onclick = () => {
    dialog.close();
    showGenes(row);
  };
  for (const offer of dialog.querySelectorAll(".download")) {
    const svg = offer.closest("figure").querySelector("svg");
    const name = `${contrastOf(row)} ${columns.set[row]} ${svg.classList[0]}`.trim().replace(/[^\w-]+/g, "_");
    const file = () => new Blob([new XMLSerializer().serializeToString(svg)], { type: "image/svg+xml" });
    offer.onclick = () => download(URL.createObjectURL(file()), `${name}.svg`);
  }
  dialog.showModal();
}

dialog.addEventListener("click", (event) => event.target === dialog && dialog.close()); // a click beside it
