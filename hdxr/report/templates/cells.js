"use strict";
// A row is an index into the columns. Only one page of rows is ever in the document, and always as text.

const { columns, representative, alpha, details, shares } = JSON.parse(document.getElementById("data").textContent);
const allRows = Array.from(representative.keys());
const adjusted = columns.qvalue ?? columns.pvalue; // the p-value of a locus is adjusted already
const isSignificant = (row) => adjusted[row] !== null && adjusted[row] <= alpha;
const collator = new Intl.Collator("en", { numeric: true });

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function button(text, onclick) {
  const made = Object.assign(element("button"), { type: "button", onclick });
  made.append(...breakable(text));
  return made;
}

// A name such as HALLMARK_P53_PATHWAY may break after an underscore, and nowhere else.
const breakable = (name) => name.split(/(?<=_)/).flatMap((word, place) => (place ? [element("wbr"), word] : [word]));

function download(href, name) {
  Object.assign(element("a"), { href, download: name }).click();
}

const isBound = (row) => columns.pvalue_source?.[row] === "upper bound";
const whole = (value) => value.toLocaleString("en");
const probability = (value) => (value > 0 && value < 0.001 ? value.toExponential(1) : value.toPrecision(2));
const rounded = (value) => (Math.abs(value) === Number.MAX_VALUE ? String(value * 2) : String(+value.toPrecision(3)));

// What a table can show. `show` gives a cell's content; `values` is what the column sorts by.
const text = (name, title) => ({ name, title, values: columns[name], show: (row) => [columns[name][row]] });
const number = (name, title, format) => ({
  ...text(name, title),
  numeric: true,
  show: (row) => [columns[name][row] === null ? "" : format(columns[name][row], row)],
});
const featuresOrReason = allRows.map((row) =>
  columns.pvalue[row] === null ? `Not tested: ${columns.status[row]}` : (columns.leading_features?.[row] ?? ""),
);
const showsIds = document.getElementById("ids");
const withoutIds = (text) => [...new Set(text.replace(/ \[[^[\]]*\](?= \(|; |$)/g, "").split("; "))].join("; ");
const contrastOf = (row) => columns.contrast?.[row] ?? "";
// An address is built from an id of a known form, and never taken from a file.
const DATABASES = [
  ["GO", /\bGO:\d{7}\b/, "https://amigo.geneontology.org/amigo/term/"],
  ["Reactome", /\bR-[A-Z]{3}-\d+\b/, "https://reactome.org/content/detail/"],
  [
    "MSigDB",
    /^(HALLMARK|KEGG|REACTOME|BIOCARTA|PID|WP|GO|GOBP|GOCC|GOMF|HP)_[A-Z0-9_]+$/,
    "https://www.gsea-msigdb.org/gsea/msigdb/cards/",
  ],
];
const databases = columns.set.map((name) => DATABASES.find(([, form]) => form.test(name)));

function link(row) {
  if (!databases[row]) return "";
  const [title, form, address] = databases[row];
  const href = address + columns.set[row].match(form)[0];
  return Object.assign(element("a", title), { href, target: "_blank", rel: "noreferrer" });
}

function setName(row) {
  return (geneSection || viewOf(row)) && columns.pvalue[row] !== null ? [button(columns.set[row], () => openDetails(row))] : breakable(columns.set[row]);
}

const description = (words) => element("small", words, /^\w+:\/\/\S*$/.test(words) ? "address" : "");

const percent = (share) => `${Math.round(100 * share)}%`;
const isNamedByPlace = columns.set.every((name, row) => name.replace(/^(gain|loss) /, "").startsWith(`${columns.chromosome?.[row]}:`));

function fewGenes(genes) {
  const names = genes.split("; ");
  return names.length > 6 ? `${names.slice(0, 5).join("; ")} and more` : genes;
}

const FIELDS = [
  {
    ...text("set", !columns.method ? "Locus" : columns.start ? "Region" : "Set"),
    show: (row) => [...setName(row), description(columns.description?.[row] ?? "")],
  },
  text("contrast", "Contrast"),
  text("method", "Method"),
  ...(isNamedByPlace ? [] : [text("chromosome", "Chr."), number("start", "Start", whole), number("end", "End", whole)]),
  text("band", "Band"),
  { ...text("genes", "Genes"), show: (row) => [fewGenes(columns.genes[row])] },
  text("marked_genes", "Marked"),
  number("size", "Size", (size, row) => (geneSection && columns.pvalue[row] !== null ? button(whole(size), () => showGenes(row)) : whole(size))),
  number("members_found", "Members found", (found, row) => `${whole(found)} of ${whole(columns.members_listed[row])}`),
  number("length", "Length", (bases) => (bases < 1e6 ? `${rounded(bases / 1e3)} kb` : `${rounded(bases / 1e6)} Mb`)),
  number("carriers", "Carriers", whole),
  number("statistic", "Statistic", rounded),
  number("effect", "Effect", rounded),
  number("difference", "Difference", rounded),
  number("pvalue", "p", (value, row) => (isBound(row) ? "≤ " : "") + probability(value)),
  number("qvalue", "q", probability),
  number("qvalue_overall", "q, all contrasts", probability),
  text("direction", "Direction"),
  text("finding", "Finding"),
  text("flags", "Flags"),
  ...shares.map((name) => number(name, name.replace(/^./, (c) => c.toUpperCase()).replace(/^Deep_/, "Deep ").replace("_", ", "), percent)),
  text("changes", "Changes"),
  {
    ...text("leading_features", columns.leading_features ? "Leading features" : "Status"),
    values: featuresOrReason.some(Boolean) && featuresOrReason,
    show: (row) => [showsIds.checked ? featuresOrReason[row] : withoutIds(featuresOrReason[row])],
  },
  {
    ...text("link", "Link"),
    values: databases.some(Boolean) && databases.map((database) => database?.[0] ?? ""),
    show: (row) => [link(row)],
  },
].filter((field) => field.values);
