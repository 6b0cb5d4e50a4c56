"""A step is lists of named tasks, which hold what the run does and nothing else."""

import re

import pytest
from helpers import small_torus, stirred_box

import koral


def names(tasks):
    return [task.name for task in tasks.tasks]


def test_the_printed_stage_is_the_papers_list():
    stage = next(part for part in small_torus().tasks.split("\n\n") if part.startswith("Stage"))
    numerals = list(dict.fromkeys(re.findall(r"\(([ivx]+)\)", stage)))
    assert numerals == ["iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "i", "ii"]
    assert max(map(len, stage.splitlines())) <= 100


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"viscosity": 0.1}, "radiative viscosity"),
        ({"dynamo": koral.Dynamo()}, "dynamo"),
        ({"comptonisation": "blackbody"}, "Comptonisation"),
        ({"electrons": koral.Electrons()}, "electrons"),
        ({"tracers": {"dye": 1}}, "passive scalars"),
        ({"shape": (24, 12, 8)}, "ring average"),
        ({"scheme": koral.Scheme(reconstruction="weno_z")}, "WENO-Z"),
        ({"scheme": koral.Scheme(bracketed_inversion=True)}, "Kastaun"),
    ],
)
def test_a_task_is_listed_only_when_it_is_on(options, word):
    assert word in small_torus(**options).tasks
    assert word not in small_torus().tasks


def test_a_plain_run_has_no_task_for_what_it_lacks():
    scheme = koral.Scheme(flux_limiting=False)
    tasks = koral.Simulation(stirred_box(radiative=False), scheme=scheme).tasks
    assert not re.search("four-force|FOFC|level|halos|poles|metric", tasks)


def test_only_the_last_stage_of_the_midpoint_rule_has_a_trial():
    sim = small_torus(scheme=koral.Scheme(integrator="midpoint", courant=0.6))
    first, last = map(names, sim._stepper.schedule.stages)
    assert set(last) - set(first) == {"midpoint", "trial recovery"}
    assert re.findall(r"(?m)^Stage.*", sim.tasks) == ["Stage 1", "Stage 2"]


def test_local_tasks_share_a_pass_and_its_timer():
    sim = small_torus(shape=(24, 12, 8))
    sim.run(steps=1, progress=False)
    passes = {"transport", "ring average + triage", "FOFC", "recovery + ghost cells"}
    assert passes <= sim._stepper.schedule.seconds.keys()
