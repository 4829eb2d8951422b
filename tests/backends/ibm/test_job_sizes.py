import numpy as np

from qudit_learn.backends.ibm.job_sizes import Splitter, Unit


def test_jobs_fit_the_limits_and_hold_every_shot():
    units = [Unit(0, ["data", "reference", "folded"], 70, 3e-4, 0), Unit(1, ["data"], 1, 3e-4, 1000)]
    jobs = Splitter(max_shots=100_000, max_executions=10**7).split(units, 250_001)
    shots = np.zeros((2, 70))
    for job in jobs:
        assert job.shots <= 100_000
        assert sum(pub.stop - pub.start for pub in job.pubs) * (job.shots + 63) <= 10**7
        assert sum(pub.task for pub in job.pubs) <= 2
        for pub in job.pubs:
            shots[pub.task, pub.start : pub.stop] += job.shots * (pub.role == "data")
    assert 250_001 <= shots[0].min() == shots[0].max() == shots[1, 0] < 250_010
