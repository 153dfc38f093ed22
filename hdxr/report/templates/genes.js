// The table of genes. Its data are read when it first comes into view, or when a set leads to it.

const geneSection = document.getElementById("genes");
let geneData = null;

function unpacked(text, Kind) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let place = 0; place < letters.length; place += 1) bytes[place] = letters.charCodeAt(place);
  return new Kind(bytes.buffer);
}

function loadedGenes() {
  if (geneData) return geneData;
  geneData = JSON.parse(document.getElementById("gene-data").textContent);
  geneData.names = geneData.symbols ?? geneData.ids;
  if (geneData.members) {
    geneData.starts = unpacked(geneData.members.starts, Uint32Array);
    geneData.genes = unpacked(geneData.members.genes, geneData.ids.length > 65536 ? Uint32Array : Uint16Array);
    geneData.placeOf = new Map(Array.from(new Set(columns.set), (name, place) => [name, place]));
  }
  return geneData;
}

// One contrast's columns, and its tested genes from the highest statistic to the lowest.
function testsOf(label) {
  const tests = loadedGenes().contrasts[label];
  if (tests && !tests.ranked) {
    for (const [name, text] of Object.entries(tests.columns)) {
      const scale = name.endsWith("value") ? (value) => 10 ** -value : (value) => value;
      tests[name] = Array.from(unpacked(text, Float32Array), (value) => (Number.isNaN(value) ? null : scale(value)));
    }
    const { statistic } = tests;
    tests.ranked = [...statistic.keys()].filter((gene) => statistic[gene] !== null);
    tests.ranked.sort((a, b) => statistic[b] - statistic[a]);
  }
  return tests;
}

const edgeOf = (row) => new Set(columns.leading_edge?.[row].split("; "));

function listedMembers(row) {
  const { starts, genes, placeOf } = loadedGenes();
  const place = placeOf?.get(columns.set[row]);
  return starts ? genes.subarray(starts[place], starts[place + 1]) : [];
}

// Without the dataset, only the leading edge is known.
function membersOf(row) {
  if (listedMembers(row).length) return new Set(listedMembers(row));
  const { names } = loadedGenes();
  const edge = edgeOf(row);
  return new Set([...names.keys()].filter((gene) => edge.has(names[gene])));
}

let geneTable = null;

// With a row of the table of sets, only that set's members are listed.
function showGenes(row = null) {
  const [search, contrast, chip] = ["search", "contrast", "set"].map((id) => document.getElementById(`gene-${id}`));
  if (row !== null) [contrast.value, search.value] = [contrastOf(row), ""];
  const [{ ids, symbols, names }, tests] = [loadedGenes(), testsOf(contrast.value)];
  const [members, edge] = row === null ? [] : [membersOf(row), edgeOf(row)];
  const field = (name, title, values, format) => ({
    name,
    title,
    values,
    numeric: Boolean(format),
    show: (gene) => [values[gene] === null ? "" : (format ?? String)(values[gene])],
  });
  const fields = [
    field("gene", "Gene", names),
    field("id", "Id", symbols && ids),
    field("difference", tests.measure.replace(/^./, (letter) => letter.toUpperCase()), tests.difference, rounded),
    field("statistic", "Statistic", tests.statistic, rounded),
    field("pvalue", "p", tests.pvalue, probability),
    field("qvalue", "q", tests.qvalue, probability),
    field("seen", tests.seen?.title, tests.seen?.values),
    field("leads", "Leading edge", edge && names.map((name) => (edge.has(name) ? "yes" : ""))),
  ].filter(({ values }) => values?.some((value) => value !== null));
  const rows = tests.ranked.filter((gene) => members?.has(gene) ?? true);
  rows.sort((a, b) => Math.abs(tests.statistic[b]) - Math.abs(tests.statistic[a]));
  const look = (gene) => (tests.qvalue[gene] !== null && tests.qvalue[gene] <= alpha ? "significant" : "");
  geneTable = new PagedTable(geneSection, fields, rows, 15, look);
  search.oninput = () => {
    const words = search.value.toLowerCase().split(/[\s,;]+/).filter(Boolean);
    geneTable.filter((gene) => !words.length || words.some((word) => `${names[gene]} ${ids[gene]}`.toLowerCase().includes(word)));
  };
  search.oninput();
  contrast.onchange = () => showGenes(row === null ? null : sameSetIn(contrast.value, row));
  Object.assign(chip, { hidden: row === null, textContent: `Genes of ${columns.set[row]} ✕`, onclick: () => showGenes() });
  if (row !== null) geneSection.scrollIntoView();
}

function sameSetIn(label, row) {
  const isSame = (other) => columns.set[other] === columns.set[row] && columns.method[other] === columns.method[row];
  return allRows.find((other) => contrastOf(other) === label && isSame(other)) ?? null;
}

if (geneSection) {
  const showOnce = ([entry]) => entry.isIntersecting && !geneTable && showGenes();
  new IntersectionObserver(showOnce, { rootMargin: "300px" }).observe(geneSection);
}
