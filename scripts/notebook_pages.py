"""A hook for MkDocs: run each notebook, and make it a page with its outputs. A warning fails the build."""

import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import nbformat
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def on_files(files: Files, config: Any) -> Files:
    os.environ.pop("MPLBACKEND", None)
    with ThreadPoolExecutor(2) as pool:
        for path, text in zip(NOTEBOOKS, pool.map(page, NOTEBOOKS), strict=True):
            files.append(File.generated(config, f"notebooks/{path.stem}.md", content=text))
    return files


def page(path: Path) -> str:
    notebook, blocks = nbformat.read(path, as_version=4), []
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=400, resources={"metadata": {"path": folder}}).execute()
    for cell in notebook.cells:
        blocks.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        for output in cell.get("outputs", []):
            if "Warning" in output.get("text", ""):
                raise PluginError(f"{path.name} warns: {output['text']}")
            blocks.append(shown(output.get("data", {"text/plain": output.get("text", "")})))
    return "\n\n".join(blocks)


def shown(data: dict[str, Any]) -> str:
    if "image/png" in data:
        return f'<img alt="The figure that this code draws" src="data:image/png;base64,{data["image/png"].strip()}">'
    if "<table" in data.get("text/html", "") and "xr-wrap" not in data["text/html"]:
        return f'<div style="overflow-x: auto">{data["text/html"]}</div>'
    return f"```text\n{data.get('text/plain', '').rstrip()}\n```"
