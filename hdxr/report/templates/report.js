// The paged tables.

const lookOfSet = (row) => (isSignificant(row) ? "significant" : columns.pvalue[row] === null ? "untested" : "");

class PagedTable {
  constructor(root, fields, rows, pageSize, look = lookOfSet) {
    Object.assign(this, { root, fields, rows, pageSize, look, order: rows, keep: () => true });
    const headings = fields.map((field) => {
      const heading = element("th", "", field.numeric ? "number" : "");
      heading.append(button(field.title, () => this.sort(field, heading)));
      return heading;
    });
    root.querySelector("thead").replaceChildren();
    root.querySelector("thead").insertRow().append(...headings);
    root.querySelector(".previous").onclick = () => this.show(this.first - pageSize);
    root.querySelector(".next").onclick = () => this.show(this.first + pageSize);
    this.filter(this.keep);
  }

  sort({ values, numeric }, heading) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = numeric ? (a, b) => a - b : collator.compare;
    const isBlank = (row) => values[row] === null || values[row] === "";
    const filled = this.rows.filter((row) => !isBlank(row)).sort((a, b) => sign * compare(values[a], values[b]));
    this.order = filled.concat(this.rows.filter(isBlank)); // blanks come last in either direction
    this.filter(this.keep);
  }

  filter(keep) {
    this.keep = keep;
    this.kept = this.order.filter(keep);
    this.show(0);
  }

  show(first) {
    this.first = first;
    const page = this.kept.slice(first, first + this.pageSize);
    const end = first + page.length;
    this.root.querySelector("tbody").replaceChildren(...page.map((row) => this.line(row)));
    this.root.querySelector(".previous").disabled = first === 0;
    this.root.querySelector(".next").disabled = end === this.kept.length;
    this.root.querySelector(".count").textContent = page.length
      ? `${whole(first + 1)} to ${whole(end)} of ${whole(this.kept.length)}`
      : "Nothing matches";
  }

  line(row) {
    const line = element("tr", "", this.look(row));
    for (const field of this.fields) {
      const cell = element("td", "", field.numeric ? `${field.name} number` : field.name);
      cell.append(...field.show(row));
      line.append(cell);
    }
    return line;
  }
}

// The table of all sets, and its controls.

const [search, contrast, method, significantOnly, groupChip] = ["search", "contrast", "method", "significant", "group"].map(
  (id) => document.getElementById(id),
);
const table = new PagedTable(
  document.getElementById("table"),
  FIELDS.filter((field) => field.name !== "method" || !method.hidden),
  allRows,
  25,
);
const searchable = ["set", "description", "changes", "leading_features", "status", "band", "genes", "finding", "flags"];
const searched = searchable.filter((name) => columns[name]);
const searchText = allRows.map((row) => searched.map((name) => columns[name][row]).join(" ").toLowerCase());
let group = null;

function applyControls() {
  const words = search.value.toLowerCase().split(/\s+/);
  const [wanted, onlySignificant] = [method.value, significantOnly.checked];
  table.filter(
    (row) =>
      (group === null || representative[row] === group) &&
      (!contrast.value || contrastOf(row) === contrast.value) &&
      (!wanted || columns.method[row] === wanted) &&
      (!onlySignificant || isSignificant(row)) &&
      words.every((word) => searchText[row].includes(word)),
  );
}

function showGroup(row) {
  group = row;
  groupChip.hidden = row === null;
  if (row !== null) {
    groupChip.textContent = `Group of ${columns.set[row]} ✕`;
    search.value = contrast.value = method.value = "";
    table.root.scrollIntoView();
  }
  applyControls();
}

// As in the tables that hdxr writes, text that a spreadsheet would run gets an apostrophe in front.
function csvCell(value) {
  if (typeof value !== "string") return Math.abs(value) === Number.MAX_VALUE ? String(value * 2) : (value ?? "");
  const inert = /^'*(\s*[=+\-@]|[\t\r])/.test(value) ? `'${value}` : value;
  return /[",\n\r]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

function exportRows() {
  const first = ["contrast", "set", "method", "size", "statistic", "effect", "pvalue", "qvalue"];
  const names = [...new Set([...first, ...Object.keys(columns)])].filter((name) => columns[name]);
  const lines = [names, ...table.kept.map((row) => names.map((name) => csvCell(columns[name][row])))];
  const file = new Blob(lines.map((cells) => `${cells.join(",")}\n`), { type: "text/csv" });
  download(URL.createObjectURL(file), "hdxr-results.csv");
}

search.oninput = contrast.onchange = method.onchange = significantOnly.onchange = applyControls;
document.getElementById("export").onclick = exportRows;
groupChip.onclick = () => showGroup(null);
applyControls();

// Each method's groups, listed by their representatives.

const groupSizes = allRows.map(() => 0);
for (const row of representative) if (row >= 0) groupSizes[row] += 1;
const groupField = {
  name: "members",
  title: "Group",
  numeric: true,
  values: groupSizes,
  show: (row) => [button(`${whole(groupSizes[row])} set${groupSizes[row] > 1 ? "s" : ""}`, () => showGroup(row))],
};
const tables = [table];
for (const root of document.querySelectorAll(".groups")) {
  const [name, ...rest] = FIELDS.filter((field) => !["contrast", "method", "statistic"].includes(field.name));
  const isOwn = (row) => columns.method[row] === root.dataset.method && contrastOf(row) === root.dataset.contrast;
  tables.push(new PagedTable(root, [name, groupField, ...rest], allRows.filter((row) => groupSizes[row] && isOwn(row)), 10));
}
showsIds.onchange = () => tables.forEach((own) => own.show(own.first));

for (const cell of document.querySelectorAll("td.best")) cell.replaceChildren(...breakable(cell.textContent));
for (const offer of document.querySelectorAll(".gallery .download")) {
  offer.onclick = () => download(offer.closest("figure").querySelector("img").src, `${offer.dataset.name}.svg`);
}
