import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run side by side, and threads that outnumber the cores wait for each other.
os.environ["OMP_NUM_THREADS"] = "1"
os.environ["OMP_WAIT_POLICY"] = "passive"
# For the programs that tests start
os.environ["PYTHONPATH"] = os.pathsep.join(
    [str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
)

settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=20)
settings.load_profile("quick")


@pytest.fixture
def command(monkeypatch, capsys):
    from koral import cli  # OpenMP reads the environment when the core is loaded

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["koral", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, capsys.readouterr().out

    return call
