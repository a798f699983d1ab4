"""Dask arrays on every scheduler, and on a cluster of processes that loses a worker."""

import os
from pathlib import Path

import dask
import dask.array
import distributed
import numpy as np
import pytest
import xarray

import smln
from support import distance, smooth

CHUNKS = ((7, 30, 0, 24), (40, 7), (1, 52))
OPTIONS = [{"rank": 4}, {"rank": 4, "passes": 3}, {"tol": 1e-3}, {"tol": 1e-2, "normalize": 1}]


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 3, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as client:
        yield client


def assert_same(tensor, lazy, **options):
    local, remote = smln.tucker(tensor, seed=2, **options), smln.tucker(lazy, seed=2, **options)
    assert distance(local, remote) < 1e-9 and 0 < remote.error == pytest.approx(local.error)
    return remote


@pytest.mark.parametrize("scheduler", ["sync", "threads", "processes"])
def test_local_schedulers(tensor, scheduler):
    with dask.config.set(scheduler=scheduler, num_workers=2):
        result = assert_same(tensor, xarray.DataArray(dask.array.from_array(tensor, CHUNKS)), rank=4)
    assert distance(result, result.to_dask((20, 30, 53)).compute()) < 1e-14


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_cluster_gives_the_local_result(client, tensor, options):
    result = assert_same(tensor, dask.array.from_array(tensor, CHUNKS).persist(), **options)
    assert distance(result, result.to_dask(30).compute()) < 1e-14


def test_missing_values_and_errors_cross_the_cluster(client, tensor):
    tensor[:, 5:9, 7:20] = np.nan
    assert assert_same(tensor, dask.array.from_array(tensor, (9, -1, -1)), rank=4).missing == 61 * 4 * 13
    tensor[50, 1, 2] = np.inf
    with pytest.raises(ValueError, match=r"\[50, 1, 2\]"):
        smln.tucker(dask.array.from_array(tensor, 20), 4)


def test_a_worker_that_dies_midway_loses_and_doubles_nothing(client, tensor, tmp_path):
    def die_once(chunk):
        """Ends the first process that makes a fourth chunk, by when its share holds some."""
        with open(tmp_path / f"made-{os.getpid()}", "a") as made:
            if made.tell() >= 3 and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)
            made.write(".")
        return chunk

    lazy = dask.array.from_array(tensor, (5, 25, 53)).map_blocks(die_once, meta=np.empty((0, 0, 0)))
    assert_same(tensor, lazy, rank=4)
    assert Path("died").exists()


def test_gaps_are_refilled_where_the_chunks_lie():
    array = smooth((40, 50, 60), 0)
    array[np.random.default_rng(0).random(array.shape) < 0.2] = np.nan
    result = smln.tucker(dask.array.from_array(array, (15, 50, 25)), tol=1e-4)
    assert max(result.ranks) <= 5 and distance(array, np.asarray(result)) <= 1e-4


def test_a_tolerance_on_an_array_too_large_for_an_exact_survey():
    array = smooth((90, 130, 110), noise=1e-2) + np.arange(130)[:, None]
    array[:, 3:9, 5:20] = np.nan
    result = smln.tucker(dask.array.from_array(array, (25, 130, 110)), tol=0.05, normalize=1)
    local = smln.tucker(array, tol=0.05, normalize=1)
    assert result.ranks == local.ranks
    assert np.nansum((np.asarray(result) - array) ** 2) <= 0.05**2 * np.nansum(array**2)
