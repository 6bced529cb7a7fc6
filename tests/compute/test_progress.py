"""What a long stage says of its tasks and of the time left."""

import re

import numpy as np
import pytest
from distributed import Client, SchedulerPlugin

import eegdask as ed
from eegdask.compute.progress import ConsoleReporter, Forecast, Tasks, _count_tasks, _time_left


class Simulated:
    """A client, its clock and the stage's end at once. Two workers take 40 s for a task."""

    def __init__(self, n_tasks):
        self.n_tasks = n_tasks
        self.now = 0

    def wait(self, seconds):
        self.now += seconds
        return self.now >= 20 * self.n_tasks

    def run_on_scheduler(self, function, callback_timeout):
        return int(self.now // 20), 2, self.n_tasks


def test_plain_lines_say_how_long_the_rest_takes(capsys):
    stage = Simulated(60)
    ConsoleReporter(stage, clock=lambda: stage.now)._print_lines("clean", stage)
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 40
    assert all(re.fullmatch(r"\w+: .*", line) for line in lines)
    assert lines[20] == "clean: 30 of 60 tasks done after 600 s, about 9 min for the rest"


def test_the_bar_says_it_too(capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    stage = Simulated(6)
    ConsoleReporter(stage, clock=lambda: stage.now)._draw_bar("clean", stage)
    assert "5 of 6 tasks done, about 10 s for the rest" in capsys.readouterr().err


def test_there_is_no_forecast_before_a_task_ends_and_new_tasks_get_their_own():
    forecast = Forecast()
    assert forecast.seconds_left(Tasks(0, 2, 10), 0) is None
    assert forecast.seconds_left(Tasks(0, 2, 10), 50) is None
    assert forecast.seconds_left(Tasks(0, 0, 0), 70) is None  # no answer
    assert forecast.seconds_left(Tasks(4, 2, 10), 100) == 100
    assert forecast.seconds_left(Tasks(10, 0, 10), 200) is None
    assert forecast.seconds_left(Tasks(20, 2, 100), 300) is None
    assert forecast.seconds_left(Tasks(59, 2, 100), 310) == 10


def test_the_wait_for_workers_is_not_taken_for_work():
    forecast = Forecast()
    forecast.seconds_left(Tasks(0, 0, 10), 0)
    forecast.seconds_left(Tasks(0, 0, 10), 3600)
    assert forecast.seconds_left(Tasks(4, 2, 10), 3700) == 100


def test_the_first_of_many_parallel_tasks_does_not_set_the_pace():
    forecast = Forecast()
    forecast.seconds_left(Tasks(0, 100, 100), 0)
    assert forecast.seconds_left(Tasks(1, 99, 100), 20) < 20


@pytest.mark.parametrize(("seconds", "span"), [(34, "30 s"), (56, "1 min"), (9000, "2.5 h")])
def test_the_time_left_is_rounded(seconds, span):
    assert _time_left(seconds) == f", about {span} for the rest"


class Counting(SchedulerPlugin):
    async def start(self, scheduler):
        self.scheduler = scheduler
        scheduler.counted = []

    def transition(self, key, start, finish, *args, **kwargs):
        if finish == "memory":
            self.scheduler.counted.append(_count_tasks(self.scheduler))


def test_cleaning_counts_only_the_tasks_that_clean(tmp_path):
    arrays = list(np.random.default_rng(0).normal(size=(3, 2, 300)))
    corpus = ed.from_arrays(arrays, sfreq=128)
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    sizes = {"n_workers": 1, "threads_per_worker": 1, "processes": False}
    with Client(**loopback, **sizes, scheduler_kwargs={"dashboard": False}) as client:
        client.register_plugin(Counting())
        ed.preprocess(corpus, store=tmp_path / "out.zarr", bandpass=False, ica=False, decimate=2)
        counted = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.counted)
    hashing, cleaning = {(0, 1), (1, 1)}, {(n, 3) for n in range(4)}
    assert {(finished, total) for finished, _, total in counted} == hashing | cleaning
