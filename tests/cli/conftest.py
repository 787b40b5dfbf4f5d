import json
import shlex
from typing import NamedTuple

import pytest
from dftcodes_cli.main import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in `tmp_path`, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line.removeprefix("dftcodes ")))
        outcome = Outcome(stop.value.code, *capsys.readouterr())
        assert outcome.status == status, outcome.err
        if status == 1:
            assert outcome.err.count("\n") == 1 and "internal error" not in outcome.err
        return outcome

    return run
