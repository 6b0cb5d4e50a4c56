import gc
import os
import signal
import sys
from itertools import islice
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
# Within a Slurm job, the tests' mpiexec would wait for Slurm, and their made-up jobs mix with it.
for name in [name for name in os.environ if name.startswith(("SLURM_", "PMI_", "PMIX_"))]:
    del os.environ[name]
# A shell starts background jobs with SIGINT ignored, which the programs that tests start inherit.
# SIGHUP stays as `nohup` has left it, so a test that sends it must choose its handler first.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=20)
settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()  # or every collection of garbage goes through all the imported libraries


@pytest.fixture
def rough_pictures(monkeypatch):
    """Figures are drawn whole, but small and without their layout, which takes most of the time."""
    from koral.plotting import figure
    from koral.report import reporting

    encoded = figure.Figure.encoded

    def roughly(self, kind, dpi):
        self.set_layout_engine(None)
        return encoded(self, kind, dpi)

    monkeypatch.setattr(reporting, "DPI", 20)
    monkeypatch.setattr(figure.Figure, "encoded", roughly)


@pytest.fixture
def one_picture(rough_pictures, monkeypatch):
    """For tests of a report's words, numbers and files."""
    from koral.report import reporting

    pictures = reporting._pictures
    monkeypatch.setattr(reporting, "_pictures", lambda runs: islice(pictures(runs), 1))


@pytest.fixture
def command(monkeypatch, capsys):
    from koral import cli  # OpenMP reads the environment when the core is loaded

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["koral", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, capsys.readouterr().out

    return call
