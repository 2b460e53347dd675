"""The notebook in workflows/ runs in a real kernel, and its cells show what its text says."""

import base64
import json
from pathlib import Path

import pytest

from support import ROOT

NOTEBOOK = ROOT / "workflows" / "notebook.ipynb"


def test_the_notebook_is_stored_without_outputs():
    cells = json.loads(NOTEBOOK.read_text("utf-8"))["cells"]
    code_cells = [cell for cell in cells if cell["cell_type"] == "code"]
    assert code_cells
    assert not any(cell["outputs"] or cell["execution_count"] for cell in code_cells)


def execute_notebook():
    """Run the notebook in a kernel on loopback, and return each cell's outputs by its id."""
    nbformat = pytest.importorskip("nbformat")
    nbclient = pytest.importorskip("nbclient")
    pytest.importorskip("hvplot")
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    client = nbclient.NotebookClient(notebook, timeout=280)
    manager = client.create_kernel_manager()
    manager.ip = "127.0.0.1"
    client.execute()
    return {cell.id: cell.outputs for cell in notebook.cells if cell.cell_type == "code"}


def shown(outputs, mime_type):
    """List what a cell displayed in one format."""
    return [output.data[mime_type] for output in outputs if mime_type in output.get("data", {})]


@pytest.mark.slow
def test_the_notebook_goes_from_a_model_to_figures(monkeypatch):
    for variable in "JUPYTER_DATA_DIR", "IPYTHONDIR":  # The user's own kernels and files stay out.
        monkeypatch.setenv(variable, str(Path("jupyter").resolve()))
    outputs = execute_notebook()

    (model,) = shown(outputs["model"], "text/html")
    assert "<code>test2</code>" in model
    assert "<code>optimal.starts</code>" in model
    assert "cost.gamma" not in model

    # The bars are one output, which was replaced until it was full.
    (bars,) = shown(outputs["sweep"], "text/html")
    assert '<progress value="18" max="18"></progress> runs 18/18' in bars
    assert "plans 9/9" in bars
    printed = "".join(output.get("text", "") for cell in outputs.values() for output in cell)
    assert "18 of 18 runs" in printed
    assert "\x1b" not in printed
    assert "Warning" not in printed

    (table,) = shown(outputs["table"], "text/html")
    assert table.count("<td>-") == 9  # Control lowers the cost at every point.
    for cell in "run", "figure":
        (picture,) = shown(outputs[cell], "image/png")
        assert base64.b64decode(picture).startswith(b"\x89PNG")
    assert Path("results/notebook/cost.pdf").read_bytes().startswith(b"%PDF")

    widgets = shown(outputs["sliders"], "text/html")[-1]
    assert widgets.count('"name":"Slider"') == 2
    assert '"optimal"' in widgets
