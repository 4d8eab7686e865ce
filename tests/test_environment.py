import tomllib
from pathlib import Path

import yaml
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
*CONDA, PIP = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))["dependencies"]


def test_conda_installs_the_dependencies_and_a_supported_python():
    python, *libraries, pip = map(Requirement, CONDA)
    assert (python.name, pip.name) == ("python", "pip")
    assert PYPROJECT["project"]["requires-python"] in map(str, python.specifier)
    assert set(libraries) == set(map(Requirement, PYPROJECT["project"]["dependencies"]))


def test_pip_installs_the_package_and_its_tools():
    package, *tools = PIP["pip"]
    assert package == "--editable ."
    assert set(map(Requirement, tools)) == set(
        map(Requirement, PYPROJECT["dependency-groups"]["dev"])
    )


def test_the_tools_include_every_extra():
    for extra in PYPROJECT["project"]["optional-dependencies"].values():
        assert set(extra) <= set(PYPROJECT["dependency-groups"]["dev"])
