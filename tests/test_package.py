import ast
import inspect
import pydoc
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fitmodels as fm
import fitsolvers
from fitmodels.models import registry
from fitsolvers import jit

ROOT = Path(__file__).resolve().parents[1]


def test_import_is_light():
    heavy = {"cvxpy", "pyomo", "numba", "pandas", "scipy", "matplotlib", "sklearn"}
    code = "import sys, fitmodels; fitmodels.LinearFit([1, 2], [1, 2]); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not heavy & set(loaded.stdout.split())


def test_imports_run_one_way():
    for path in Path(fitsolvers.__file__).parent.rglob("*.py"):
        banned = {"fitmodels"} if "plugins" in path.parts else {"fitmodels", "cvxpy", "pyomo"}
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                name = getattr(node, "module", None) or node.names[0].name
                assert name.partition(".")[0] not in banned, path


def test_kernels_run_without_a_cache_folder_and_announce_themselves_once(monkeypatch, capsys):
    monkeypatch.setattr(jit, "has_audience", lambda: True)
    monkeypatch.setattr(jit.NOTICE, "given", False)
    for _ in range(2):
        namespace = {"__name__": "fitsolvers.nowhere"}
        exec("def double(x): return 2 * x", namespace)  # numba finds no folder for such code
        assert jit.kernel(namespace["double"])(2) == 4
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_examples_in_the_manual_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    text = page.read_text(encoding="utf-8")
    namespace = {}
    for example in re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL):
        exec(example, namespace)
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target


def test_every_public_name_has_a_docstring():
    from fitmodels import estimators

    for module in (fm, estimators):
        for name in module.__all__:
            public = getattr(module, name)
            assert public.__doc__, name
            members = vars(public).items() if isinstance(public, type) else ()
            for member, value in members:
                if not member.startswith("_") and (
                    inspect.isfunction(value) or isinstance(value, property)
                ):
                    assert inspect.getdoc(getattr(public, member)), (name, member)


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(fm.FitError, match="pip install matplotlib"):
        fm.LinearFit([1, 2], [1, 2]).solve().plot()


def test_signatures_show_the_real_arguments():
    assert list(inspect.signature(fm.LinearFit).parameters) == [
        "X",
        "y",
        "loss",
        "weights",
        "intercept",
        "penalty",
        "bounds",
    ]
    for public in (fm.LinearFit, fm.SegmentedFit, fm.Fit.predict, fm.weak_derivative):
        assert "ArrayLike" in str(inspect.signature(public))
        assert "_Supports" not in pydoc.render_doc(public)


def test_every_public_model_is_registered():
    exported = (getattr(fm, name) for name in fm.__all__)
    models = {each for each in exported if isinstance(each, type) and issubclass(each, fm.Model)}
    assert models - {fm.Model} == {entry.model for entry in registry.MODELS.values()}


def test_tolerances_have_names_and_kernels_have_docstrings():
    folders = [Path(package.__file__).parent for package in (fm, fitsolvers)]
    for path in (path for folder in folders for path in folder.rglob("*.py")):
        for function in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(function, ast.FunctionDef):
                numbers = [getattr(node, "value", None) for node in ast.walk(function)]
                small = [x for x in numbers if isinstance(x, float) and 0 < x < 1e-3]
                assert not small, (path.name, function.name)
                if {*map(ast.unparse, function.decorator_list)} & {"kernel", "helper"}:
                    assert ast.get_docstring(function), (path.name, function.name)
