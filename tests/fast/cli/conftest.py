import json
from importlib import resources
from types import SimpleNamespace

import pytest

from linfreg.cli.main import main


@pytest.fixture
def data():
    return resources.files("linfreg.cli") / "data"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `linfreg` in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(
            code=code, out=out, err=err, json=json.loads(out) if out[:1] == "{" else None
        )

    return run


@pytest.fixture
def fit(command, tmp_path):
    """Runs `linfreg fit --json` on a file with this content."""

    def run(content, *flags):
        (tmp_path / "in.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return command("fit", "in.csv", "--json", *flags)

    return run
