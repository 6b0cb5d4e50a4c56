"""Surveys, reports, movies and rays on other executors: a real Dask cluster over loopback too."""

import filecmp

import numpy as np
import pytest
from survey_problems import TINY, alone, troubled

import koral
from koral import observing
from koral.parallel.pools import shared_out

pytestmark = pytest.mark.filterwarnings("ignore::koral.ObservingWarning")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    koral.problems.torus(shape=(24, 12), output=koral.Output(folder, snapshot_every=1)).run(9)
    return folder


@pytest.fixture(scope="module")
def client():
    import distributed

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, cluster.get_client() as found:
        yield found


def test_results_keep_their_order_and_an_error_reaches_the_caller(threads):
    assert list(shared_out(threads, abs, range(-200, 0))) == list(range(200, 0, -1))
    with pytest.raises(ZeroDivisionError):
        list(shared_out(threads, lambda x: 1 / x, [1, 0, 2]))


def test_workers_trace_the_same_rays(run, threads):
    camera = observing.Camera(0.3, pixels=4)
    own, shared = (
        observing.light_curve(run, camera=camera, start=7, executor=each)
        for each in (None, threads)
    )
    assert np.array_equal(own.luminosity, shared.luminosity)
    assert (own.quality, own.setting.record) == (shared.quality, shared.setting.record)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
class TestDask:
    def test_a_lost_worker_s_run_goes_on(self, client, tmp_path):
        (marker := tmp_path / "marker").touch()
        found = koral.survey(
            troubled, tmp_path, until=4, vary={"trouble": ["death", None]}, progress=False,
            fixed={"output": TINY["output"], "marker": str(marker)}, executor=client,
        )  # fmt: skip
        assert (marker.exists(), found.failed, len(found.runs)) == (False, {}, 2)
        for run in found.runs:
            assert np.array_equal(run.snapshots[-1].density, alone(0.5, 4))

    @pytest.mark.filterwarnings("ignore:Not finished")
    def test_a_time_limit_stops_the_workers(self, client, tmp_path):
        (marker := tmp_path / "marker").touch()
        found = koral.survey(
            troubled, tmp_path, until=500, vary={"spin": [0, 0.5, 0.9]}, wall_minutes=0.05,
            fixed={"output": TINY["output"], "marker": str(marker), "trouble": "slow"},
            executor=client.get_executor(), progress=False,
        )  # fmt: skip
        assert len(found.unfinished) == 3
        assert not list(tmp_path.glob("*/lock.json"))

    def test_the_command_takes_a_scheduler(self, client, tmp_path, command):
        status, _ = command(
            "survey", "torus", "--spin", "0,0.9", "--shape", "24x12", "--until", 4,
            "--snapshot-every", 1, "--history-every", 1, "--output", tmp_path,
            "--scheduler", client.scheduler.address,
        )  # fmt: skip
        assert status == 0
        state = koral.open_run(tmp_path / "spin=0.9").snapshots[-1]
        assert np.array_equal(state.density, alone(0.9, 4))

    def test_workers_write_the_same_files(self, client, run, tmp_path):
        for name, executor in (("own", None), ("shared", client)):
            folder, options = tmp_path / name, {"executor": executor}
            koral.analysis.movie(run, folder / "film.gif", **options)
            koral.analysis.report(run, output=folder, **options)
            camera = observing.Camera(0.3, pixels=4)
            observing.observe(run, camera=camera, start=8, output=folder, **options)
        names = [path.name for path in (tmp_path / "own").iterdir()]
        assert {"film.gif", "report.html", "image.fits"} < set(names)
        assert filecmp.cmpfiles(tmp_path / "own", tmp_path / "shared", names, False)[0] == names
