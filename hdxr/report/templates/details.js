// A closer look at one set: its heatmap, its place among the ranked features, and its leading edge.

const dialog = document.getElementById("details");
const views = new Map((details?.sets ?? []).map(([name, ...view]) => [name, view]));
const [WIDTH, MARGIN, ROW] = [860, 210, 15];

function sheet(selector, height) {
  const canvas = dialog.querySelector(selector);
  Object.assign(canvas, { width: 2 * WIDTH, height: 2 * height }); // twice the points, to be sharp when copied
  const pen = canvas.getContext("2d");
  pen.scale(2, 2);
  pen.fillStyle = "white";
  pen.fillRect(0, 0, WIDTH, height);
  return Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle" });
}

function write(pen, words, x, y, textAlign, widest) {
  Object.assign(pen, { fillStyle: "#1d232a", textAlign }).fillText(words, x, y, widest);
}

function shade(letter) {
  if (letter === "-") return "#999";
  const score = (letter.charCodeAt(0) - "M".charCodeAt(0)) / 12;
  const darkest = score > 0 ? [178, 24, 43] : [33, 102, 172];
  return `rgb(${darkest.map((part) => 247 + (part - 247) * Math.abs(score))})`;
}

function drawHeatmap(names, rows) {
  const pen = sheet(".heatmap", ROW * rows.length + 24);
  const cell = (WIDTH - MARGIN - 4 * details.groups.length) / rows[0].length;
  names.forEach((name, y) => write(pen, name, MARGIN - 6, 22 + ROW * (y + 0.5), "right", MARGIN - 8));
  let [first, left] = [0, MARGIN];
  for (const [level, count] of details.groups) {
    write(pen, level, left + (cell * count) / 2, 10, "center", cell * count);
    rows.forEach((row, y) =>
      [...row.slice(first, first + count)].forEach((letter, x) => {
        pen.fillStyle = shade(letter);
        pen.fillRect(left + cell * x, 22 + ROW * y, cell + 0.4, ROW);
      }),
    );
    [first, left] = [first + count, left + cell * count + 4];
  }
}

function drawRanks(counted) {
  const pen = sheet(".ranks", 170);
  const total = counted.reduce((sum, [, count]) => sum + count, 0);
  const across = (share) => MARGIN + share * (WIDTH - MARGIN - 4);
  const path = [[0, 0]];
  let seen = 0;
  pen.fillStyle = "#333";
  for (const [place, count] of counted) {
    const share = (place + 0.5) / details.places;
    path.push([share, seen / total - share], [share, (seen += count) / total - share]);
    pen.fillRect(across(share) - 0.4, 124, 0.8, 22);
  }
  path.push([1, 0]);
  const [low, high] = [Math.min, Math.max].map((end) => end(...path.map(([, excess]) => excess)));
  const down = (excess) => 10 + (106 * (high - excess)) / (high - low);
  pen.fillStyle = "#bbb";
  pen.fillRect(across(0), down(0), across(1) - across(0), 0.8);
  Object.assign(pen, { strokeStyle: "#009e73", lineWidth: 1.5 }).beginPath();
  for (const [share, excess] of path) pen.lineTo(across(share), down(excess));
  pen.stroke();
  for (const end of [low, high]) write(pen, `${Math.round(100 * end)}%`, MARGIN - 6, down(end), "right");
  write(pen, "excess share of members", MARGIN - 40, 63, "right");
  write(pen, `${whole(total)} members`, MARGIN - 6, 135, "right");
  write(pen, details.ends[0], across(0), 160, "left");
  write(pen, details.ends[1], across(1), 160, "right");
}

function openDetails(row) {
  const [names, rows, counted] = views.get(columns.set[row]);
  const edge = (columns.leading_edge ?? columns.genes)?.[row] ?? "";
  const result = `p = ${probability(columns.pvalue[row])}`;
  dialog.querySelector("h3").textContent = columns.set[row];
  dialog.querySelector(".about").textContent = [
    ...["description", "band", "finding"].map((name) => columns[name]?.[row]),
    columns.qvalue ? `${columns.method[row]}: ${result}, q = ${probability(columns.qvalue[row])}` : result,
  ]
    .filter(Boolean)
    .join(" · ");
  const title = columns.genes ? "Genes" : `Leading edge (${whole(edge.split("; ").length)})`;
  dialog.querySelector(".edge-title").textContent = edge && title;
  dialog.querySelector(".edge").textContent = edge;
  drawHeatmap(names, rows);
  if (counted) drawRanks(counted);
  dialog.showModal();
}

dialog.addEventListener("click", (event) => event.target === dialog && dialog.close()); // a click beside it
