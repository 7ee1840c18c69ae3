import os
import threading
import time

import cvxpy as cp
import psutil
import pytest
from scipy import stats

from scenlab import models, solvers, studies
from scenlab.core.errors import Unsolvable
from scenlab.solvers.execution.processes import stoppable
from scenlab.solvers.forms import extensive


def cancellable():
    return studies.watch(None, lambda: False)


def test_work_leaves_the_process_only_if_it_can_be_cancelled_and_sent():
    lock, home = threading.Lock(), os.getpid()
    assert stoppable(os.getpid) == home
    with cancellable():
        assert stoppable(os.getpid) != home
        assert stoppable(lambda: (lock.locked(), os.getpid())) == (False, home)
        assert stoppable(lambda: os.getpid() == home or os._exit(1))


def test_cancelling_kills_work_that_has_no_checkpoint(tmp_path):
    def endless():
        (tmp_path / str(os.getpid())).touch()
        time.sleep(120)

    with pytest.raises(studies.Cancelled), studies.watch(None, lambda: any(tmp_path.iterdir())):
        stoppable(endless)
    assert not psutil.pid_exists(int(next(tmp_path.iterdir()).name))


def test_large_extensive_forms_give_the_same_answers_and_errors_apart(monkeypatch):
    x, y, target = cp.Variable(name="x"), cp.Variable(), cp.Parameter(name="target")
    tracking = models.from_cvxpy(
        cp.Problem(cp.Minimize(0 * x), [x >= -10]),
        cp.Problem(cp.Minimize(cp.square(y)), [y == x - target]),
        {target: stats.norm(3, 2)},
    )
    lands = models.load("lands")
    scenarios, targets = lands.sample(1000, "mc", 1), tracking.sample(200, "mc", 1)
    monkeypatch.setattr(extensive, "solve_with", None)  # Only another process can solve now.
    with cancellable():
        apart = solvers.solve(lands, scenarios, solver="CLARABEL").objective
        assert apart == pytest.approx(solvers.solve(lands, scenarios, method="lshaped").objective)
        assert solvers.solve(tracking, targets).objective == pytest.approx(targets.var())
        with pytest.raises(Unsolvable, match="infeasible"):
            solvers.solve(lands, 1000 * scenarios, solver="CLARABEL")
