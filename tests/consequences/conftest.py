import json
import shutil

import pytest
from typer.testing import CliRunner

from gradeline.cli import build_app
from gradeline_adapters.line_file import load_line


@pytest.fixture(scope="session")
def valley(examples):
    return load_line(examples / "valley" / "line.toml")


@pytest.fixture
def valley_copy(examples, tmp_path):
    return shutil.copytree(examples / "valley", tmp_path / "valley")


@pytest.fixture(scope="session")
def run():
    """A command's JSON, or with `text` what it prints. Bad input raises InputError."""

    def run(name, *words, text=False):
        arguments = [name, *map(str, words), *["--json"] * (not text)]
        result = CliRunner().invoke(build_app(name), arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout if text else json.loads(result.stdout)

    return run
