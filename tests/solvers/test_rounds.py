"""Searches on several threads: the driver alone, and the hinge's tree on it."""

import signal
import threading
import time
from functools import partial

import numpy as np
import pytest

import fitmodels as fm
from fitsolvers.budget import Budget
from fitsolvers.engines import rounds
from fitsolvers.hinge import auto, tree
from fitsolvers.hinge.lane import Lane


def budget_of(threads, **limits):
    budget = Budget(1e-6, **limits)
    budget.use_threads(threads)
    return budget


def test_jobs_run_at_once_and_leave_no_thread():
    meeting, before = threading.Barrier(3, timeout=30), threading.active_count()
    assert sorted(rounds.run_jobs([meeting.wait] * 3, budget_of(3)).values()) == [0, 1, 2]
    assert threading.active_count() == before


def test_an_error_on_another_thread_reaches_the_caller():
    meeting, caller = threading.Barrier(2, timeout=30), threading.current_thread()

    def job():
        meeting.wait()
        if threading.current_thread() is not caller:
            raise MemoryError

    with pytest.raises(MemoryError):
        rounds.run_jobs([job, job], budget_of(2))


def test_no_job_begins_after_ctrl_c():
    budget = budget_of(1)
    assert list(rounds.run_jobs([int, budget.interrupt, int], budget)) == [0, 1]


def test_the_caller_does_all_if_no_thread_can_start(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    jobs = [partial(int, place) for place in range(3)]
    assert rounds.run_jobs(jobs, budget_of(4)) == {0: 0, 1: 1, 2: 2}


def noise(rows, features):
    rng = np.random.default_rng(rows)
    return rng.uniform(size=(rows, features)), rng.uniform(size=rows)


@pytest.fixture
def early_rounds(monkeypatch):
    """Small problems then take many rounds on all lanes."""
    monkeypatch.setattr(auto, "_FIRST_NODES", 20)
    monkeypatch.setattr(tree, "_WORK_PER_CALL", 100_000)


def outcome(fit):
    return fit.coef.tolist(), fit.intercept.tolist(), fit.lower_bound, fit.iterations


MODELS = {
    "l2": lambda: fm.HingeFit(*noise(28, 5)),
    "l1, both kinds": lambda: fm.HingeFit(*noise(24, 5), loss="l1", kind="best"),
    "linf": lambda: fm.HingeFit(*noise(26, 5), loss="linf"),
    "three planes": lambda: fm.MaxAffineFit(*noise(18, 2), 3),
}


@pytest.mark.parametrize("proof", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_any_number_of_threads_gives_the_same_answer(name, proof, request, monkeypatch):
    model, moves, hand_over = MODELS[name](), [], Lane.hand_over
    optimum = model.solve().objective
    request.getfixturevalue("early_rounds")
    monkeypatch.setattr(Lane, "hand_over", lambda *lanes: moves.append(hand_over(*lanes)))
    fits = [model.solve(threads=threads, proof=proof) for threads in (1, 2, 5)]
    assert moves
    for fit in fits:
        assert fit.status == "optimal"
        assert fit.objective == pytest.approx(optimum, rel=1e-6)
        assert outcome(fit) == outcome(fits[0])
        assert (report := fit.verify())
        assert report.replayed == proof


@pytest.mark.usefixtures("early_rounds")
@pytest.mark.parametrize("proof", [False, True])
def test_the_iteration_limit_stops_all_threads_at_the_same_node(proof):
    model = MODELS["l2"]()
    full = model.solve(proof=proof)
    for limit in (full.iterations // 2, full.iterations - 20):
        with pytest.warns(fm.NotProvedWarning):
            one, three = (model.solve(threads=n, max_iter=limit, proof=proof) for n in (1, 3))
        assert outcome(one) == outcome(three)
        assert limit <= three.iterations <= limit + 1
        assert three.lower_bound <= full.objective
        assert three.verify().replayed == proof


@pytest.mark.usefixtures("early_rounds")
def test_a_proof_that_outgrows_its_memory_in_a_round_is_dropped(monkeypatch):
    model = MODELS["l2"]()
    (kept,) = model.solve(proof=True).certificate.proof
    monkeypatch.setattr("fitsolvers.hinge.proof.PROOF_BYTES", kept.multipliers.nbytes * 3 // 4)
    with pytest.warns(fm.FitWarning, match="no proof was kept"):
        assert model.solve(threads=2, proof=True).status == "optimal"


@pytest.mark.usefixtures("early_rounds")
def test_time_limit_and_ctrl_c_stop_the_threads(monkeypatch):
    MODELS["l2"]().solve()  # compiles
    model, before = fm.HingeFit(*noise(70, 12)), threading.active_count()
    start = time.perf_counter()
    with pytest.warns(fm.NotProvedWarning, match="time limit"):
        model.solve(threads=2, time_limit=0.5)
    assert time.perf_counter() - start < 1.5

    def advance(lane, *arguments, original=Lane.advance):
        if threading.current_thread() is not threading.main_thread() and not pressed:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)
        return original(lane, *arguments)

    pressed = []
    monkeypatch.setattr(Lane, "advance", advance)
    with pytest.warns(fm.NotProvedWarning, match="Ctrl-C"):
        assert model.solve(threads=2).verify()
    assert threading.active_count() == before


@pytest.mark.usefixtures("early_rounds")
@pytest.mark.parametrize("stacks", [1, 3])
def test_the_lanes_share_the_memory_limit(stacks, monkeypatch):
    model, made = MODELS["l2"](), []
    optimum = model.solve().objective
    monkeypatch.setattr(tree, "_MOST_ENTRIES", stacks * tree._stack_entries(model._prepare()))
    monkeypatch.setattr(tree, "Lane", lambda *given: made.append(Lane(*given)) or made[-1])
    assert model.solve(threads=8).objective == pytest.approx(optimum, rel=1e-6)
    assert len(made) == stacks


def test_a_small_problem_starts_no_thread(monkeypatch):
    monkeypatch.delattr(rounds, "ThreadPoolExecutor")
    assert MODELS["l2"]().solve(threads=4).status == "optimal"


@pytest.mark.parametrize("proof", [False, True])
@pytest.mark.parametrize("threads", [0, -1, 1.5, True, "2"])
def test_threads_must_be_a_count(threads, proof):
    with pytest.raises(fm.InputError, match="threads must be a positive integer"):
        MODELS["l2"]().solve(threads=threads, proof=proof)
