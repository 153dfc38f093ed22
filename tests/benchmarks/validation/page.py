"""Lay out the simulated tables, and list the cells that differ from the papers."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import groupby

from hdxr import simulate
from tests.benchmarks.validation.markdown import blocks, paragraph, table
from tests.benchmarks.validation.runner import PAPERS, Rows
from tests.benchmarks.validation.study import DISAGREEMENT, Cell, Study

_INTRODUCTION = """
The four papers' results beside hdxr's, under `calibration="published"`. This page checks that hdxr runs the papers'
procedures. It does not show that they hold their level on real data; several do not, which is why `"auto"` is the
default.
"""
_VERDICTS = {
    "Chang et al. (2017)": """The unstudentized tests reproduce. The studentized ones reject more often than printed in
        small samples, as the t distribution says they must.""",
    "Chen and Qin (2010)": """The statistic and the sparse model reproduce. The powers of Tables 1 and 2, and the traces
        of Table 3, contradict the paper's own formulas, and hdxr follows the formulas.""",
    "Gregory et al. (2015)": """The sizes reproduce, with a large-p centring that is free of units in place of the
        printed one. Figure 5's power does not.""",
    "Guo et al. (2022)": """The sizes of its own tests reproduce. The quoted powers of the tests of means do not; hdxr's
        agree with the paper's power formula.""",
}
_NOT_RUN = """
Some of the papers' results were not run. Gregory et al.'s whole glioblastoma study and Guo et al.'s two applications
need data that were not available. Chang et al.'s Figure 1, Gregory et al.'s Figures 2 to 4, and Guo et al.'s Figures 3
and 6 are simulations that this page leaves out.
"""
_COMMAND = """
`HDXR_REFERENCE_DATA=<folder> python -m tests.benchmarks.validation` writes this page. The folder holds the calcium
curves, which hdxr cannot redistribute. `--scale` multiplies the replicates, and `--cache` keeps finished rows.
"""
_READING = f"""
A cell reads "paper / hdxr": the rejection rate at level 0.05. A lone number is hdxr's.
**Bold** marks a difference beyond the Monte Carlo error of both studies: Fisher's exact test of the
two counts gives p < {DISAGREEMENT} (three standard errors), after allowing for the paper's rounding. A column in
*italics* is a second reading of a printed one, shown to explain a difference, and is not counted.
[Simulation](simulation.md) says how each model was read where its paper is ambiguous.
"""


def page(results: Mapping[str, Rows], real_data: Mapping[str, str], scale: float, machine: str) -> str:
    """The whole page. `real_data` holds each paper's finished sections on real studies."""
    sections = [
        blocks(
            f"## {paper}", *(_section(study, results[study.name], scale) for study in studies), real_data.get(paper, "")
        )
        for paper, studies in PAPERS.items()
    ]
    verdicts = table(["Paper", "Verdict"], [(paper, " ".join(text.split())) for paper, text in _VERDICTS.items()])
    head = [
        "# Validation",
        paragraph(_INTRODUCTION),
        verdicts,
        *map(paragraph, (_NOT_RUN, f"{_COMMAND} {machine}", _READING)),
    ]
    return blocks(*head, "## Summary", _summary(results), *sections) + "\n"


def _compared(study: Study, rows: Rows) -> list[tuple[int, Cell]]:
    """The cells that count, each with its row's number."""
    cells = [(number, cell) for number, row in enumerate(rows, 1) for cell in row.values()]
    return [(number, cell) for number, cell in cells if cell.printed and not study.columns[cell.label].rereads]


def _summary(results: Mapping[str, Rows]) -> str:
    lines = [
        (paper, study.title, len(cells), sum(cell.differs for _, cell in cells))
        for paper, studies in PAPERS.items()
        for study in studies
        if (cells := _compared(study, results[study.name]))
    ]
    compared, differing = sum(line[2] for line in lines), sum(line[3] for line in lines)
    return blocks(
        table(
            ["Paper", "Table", "Cells compared", "Beyond Monte Carlo error"], [*lines, ("All", "", compared, differing)]
        ),
        f"Chance alone would mark at most about {compared * DISAGREEMENT:.0f} cells.",
    )


def _section(study: Study, rows: Rows, scale: float) -> str:
    text = paragraph(f"{study.text} {_replicates(study, rows, scale)}")
    return blocks(f"### {study.title}", text, _rates(study, rows), _differences(study, rows))


def _replicates(study: Study, rows: Rows, scale: float) -> str:
    counts = {label: study.replicates_of(column, scale) for label, column in study.columns.items()}
    most = max(counts.values())
    fewer = "".join(f", {count:,} for {label}" for label, count in counts.items() if count < most)
    undefined = sum(counts[label] - cell.replicates for row in rows for label, cell in row.items())
    left_out = f" Undefined, and left out of the rates: {undefined:,} of all the p-values." if undefined else ""
    return f"Replicates: {most:,}{fewer}; the paper has {study.paper_replicates:,}.{left_out}"


def _rates(study: Study, rows: Rows) -> str:
    settings, printed = zip(*study.rows(), strict=True)
    lacking = [label for label in printed[0] if label not in study.columns]
    labels = [f"*{label}*" if column.rereads else label for label, column in study.columns.items()]
    head = ["Row", *(name.replace("_", " ") for name in settings[0]), *labels, *lacking]
    lines = []
    for number, (setting, theirs, row) in enumerate(zip(settings, printed, rows, strict=True), 1):
        line = [number, *setting.values(), *map(_cell, row.values())]
        line += [theirs[label] and f"{theirs[label]} / -" for label in lacking]
        if study.formula:
            line.append(f"{simulate.asymptotic_power(study.model(**setting), study.formula):.3f}")
        lines.append(line)
    return table([*head, "Formula"] if study.formula else head, lines)


def _cell(cell: Cell) -> str:
    text = f"{cell.printed} / {cell.rate:.3f}" if cell.printed else f"{cell.rate:.3f}"
    return f"**{text}**" if cell.differs else text


def _differences(study: Study, rows: Rows) -> str:
    by_cause: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for number, cell in _compared(study, rows):
        if cell.differs:
            by_cause[study.cause(cell)][cell.label].append(number)
    lines = [
        ("; ".join(f"{label}: {_ranges(numbers)}" for label, numbers in columns.items()), " ".join(cause.split()))
        for cause, columns in by_cause.items()
    ]
    return table(["Beyond Monte Carlo error (column: rows)", "What is known"], lines) if lines else ""


def _ranges(numbers: list[int]) -> str:
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
