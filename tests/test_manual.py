"""Run the code in the README, the docs, the examples and the notebooks."""

import inspect
import json
import re
import runpy
import sys
from pathlib import Path

import pytest

import lifelines_iwl as package

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {
    "quickstart.py": "0.643137  0.059183  0.635628  0.635418",
    "aircraft.py": "1452.37  1452.43  1455.02  1460.91",
    "shapes.py": "shapes.png",
    "model_selection.py": "127.6",
    "simulation_study.py": "acmle",
}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_prints_what_it_shows_and_its_links_hold(page, capsys):
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for code, shown in re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.DOTALL):
        exec(code, namespace)
        assert capsys.readouterr().out.split() == shown.split()
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            linked = re.sub("[,?]", "", target.read_text(encoding="utf-8").lower())
            assert f"# {anchor.replace('-', ' ')}\n" in linked


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
def test_an_example_runs(script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(script), "--quick", "--jobs", "1"])
    runpy.run_path(str(script), run_name="__main__")
    assert EXAMPLES[script.name] in capsys.readouterr().out


@pytest.mark.parametrize("notebook", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda notebook: notebook.name)
def test_a_notebook_prints_what_it_shows(notebook, capsys):
    namespace = {}
    for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), namespace)
            shown = "".join(line for output in cell["outputs"] for line in output.get("text", []))
            assert capsys.readouterr().out == shown


def test_help_shows_signatures_that_can_be_read():
    modules = package, package.diagnostics, package.plotting, package.simulation
    public = [getattr(module, name) for module in modules for name in module.__all__]
    members = [member for each in public if inspect.isclass(each) for name, member in inspect.getmembers(each)]
    ours = [each for each in public + members if inspect.isfunction(each) and "lifelines_iwl" in each.__module__]
    assert package.GammaFitter.forecast in ours
    assert max(len(str(inspect.signature(each))) for each in ours) < 700


@pytest.mark.parametrize("call", ["estimate", "forecast", "draw_estimates"])
def test_a_call_names_its_own_arguments_and_a_typo_names_the_call(call):
    data = package.datasets.load_aircraft()
    fit = package.ExactWeibullFitter().fit(data["T"], data["E"])
    models = [fit, package.from_json(fit.to_json()), package.combine_causes({"wear": fit})]
    if call != "draw_estimates":
        models.append(package.fit_groups(data["T"], data["E"], by=data.index % 2))
    for model in models:
        method = getattr(model, call)
        # An editor reads the source, and so sees no signature that is put on at run time.
        written = inspect.getfullargspec(inspect.unwrap(method.__func__))
        assert written.varkw is None
        assert "drift" in written.kwonlyargs
        with pytest.raises(TypeError, match=rf"\.{call}\(\) got an unexpected keyword argument 'drfit'"):
            method("median", drfit=True)
