import csv
import json
import os
import shutil
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit

import qudit_learn as ql
from tests import reference

RANDOM = {"random": partial(ql.states.random_state, seed=1)}


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def test_results_do_not_depend_on_the_workers_and_reruns_skip(tmp_path):
    def states():
        return RANDOM | {"=circuit": ql.State.from_circuit(random_circuit(2, 3, seed=1))}

    grid = {"d": [3, 4], "shots": [2000, 8000], "backends": ["ideal", "aer"]}
    processes = ql.sweep(states(), out=tmp_path / "a", workers=2, **grid)
    with Counting(1) as one:
        assert ql.sweep(states(), out=tmp_path / "b", executor=one, **grid).rows == processes.rows
        larger = ql.sweep(states(), out=tmp_path / "b", executor=one, seeds=[0, 1], **grid)
    assert one.submitted == len(larger.rows) == 24

    row = processes.rows[0]
    result = ql.load(tmp_path / "a/cells" / row["cell"])
    exact = reference.amplitudes(RANDOM["random"](3).density_matrix(), 3)
    assert row["worst_error"] == pytest.approx(np.abs(result.values - exact).max())
    assert (
        list(csv.DictReader((tmp_path / "a/results.csv").read_text().splitlines()))[-1]["state"]
        == "'=circuit"
    )


def test_a_sweep_of_the_first_release_is_not_run_again(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored_sweeps/v1", tmp_path / "sweep")
    released = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    circuit = QuantumCircuit(2)
    circuit.ry(1.0, 0)
    circuit.rx(0.8, 1)
    circuit.cp(0.9, 0, 1)
    states = {"vector": ql.State.from_vector([0.6, 0.48j, 0.64]), "circuit": ql.State.from_circuit(circuit)}
    with Counting(1) as one:
        again = ql.sweep(states, shots=2000, backends="aer", out=folder, executor=one)
    assert one.submitted == 0
    assert list(csv.DictReader(again.to_csv().splitlines())) == released
    for row in again.rows:
        assert ql.load(folder / "cells" / row["cell"]).copies == row["copies"]


def test_a_failed_cell_keeps_the_others(tmp_path):
    with ThreadPoolExecutor(1) as one, pytest.raises(ql.InputError, match=r"1 of 2 cells.*bases"):
        ql.sweep(RANDOM, d=5, shots=[2, 600], protocol="single_copy", out=tmp_path, executor=one)
    assert len(list(tmp_path.glob("cells/*/run.json"))) == 1
    with pytest.raises(ql.InputError, match="real device"):
        ql.sweep(RANDOM, d=5, shots=10, backends="ibm_fez", out=tmp_path)


@pytest.mark.slow
def test_on_dask_with_a_worker_killed_midway(cli):
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(silence_logs=100, **options) as cluster, Client(cluster) as client:
        victim, stored_at_death = next(iter(client.run(os.getpid).values())), []

        def kill():
            deadline = time.monotonic() + 60
            while not (stored := list(Path("dask").glob("cells/[!.]*"))) and time.monotonic() < deadline:
                time.sleep(0.005)
            os.kill(victim, signal.SIGKILL)
            stored_at_death.append(len(stored))

        killer = threading.Thread(target=kill)
        killer.start()
        grid = ["-d", 61, "--shots", 200_000, "--seeds", "0-23"]
        code, out, _ = cli(
            "sweep", "random", *grid, "--out", "dask", "--scheduler", cluster.scheduler_address, "--json"
        )
        killer.join()
    assert code == 0
    assert 0 < stored_at_death[0] < 24
    with ThreadPoolExecutor(1) as one:
        states = {"random": partial(ql.states.random_state, seed=0)}
        local = ql.sweep(
            states,
            d=61,
            shots=200_000,
            seeds=range(24),
            signs=True,
            protocol="conjugate",
            out="local",
            executor=one,
        )
    assert json.loads(out)["rows"] == list(local.rows)
