import numpy as np
import pytest

from rco_mpi.store.history import FIRST_X, MOST_RECORDS, History


def fill(history, rounds, stage_of):
    longest = 0
    for k in rounds:
        history.add(np.array([k, stage_of(k), -k, 0, 0, 0, 2 * k], float))
        longest = max(longest, len(history.rows))
    history.end()
    return history.table(), max(longest, len(history.rows))


def test_a_long_run_keeps_its_early_rounds_its_shape_and_both_sides_of_a_stage_change():
    table, longest = fill(History(1, 1), range(200_001), lambda k: k >= 150_000)
    rounds = table[:, 0]
    assert longest < 2000
    assert {*range(50), 149_999, *range(150_000, 150_050), 200_000} <= set(rounds)
    assert (np.diff(rounds) > 0).all()
    assert (np.diff(rounds) <= 1 + 0.02 * rounds[1:]).all()
    assert np.array_equal(table[:, FIRST_X], 2 * rounds)


@pytest.mark.parametrize("stage_of", [lambda k: k >= 9000, lambda k: k // 3 % 2])
def test_many_nodes_lower_the_limit_and_the_limit_holds(stage_of):
    history = History(nodes=20_000, variables=1)
    table, longest = fill(history, range(10_001), stage_of)
    assert longest * 20_000 * table[0].nbytes <= 64 << 20
    assert history.thinned
    assert (table[0, 0], table[-1, 0]) == (0, 10_000)
    assert (np.diff(table[:, 0]) > 0).all()
    assert np.array_equal(table[:, 2], -table[:, 0])


def test_the_limit_is_neither_endless_nor_zero():
    assert History(1, 1).limit == MOST_RECORDS
    assert History(10_000, 10_000).limit > 1


def test_a_round_that_is_recorded_again_after_a_resume_is_kept_once():
    table, _ = fill(History(1, 1), [0, 1, 2, 2, 3, 3], lambda k: 0)
    assert table[:, 0].tolist() == [0, 1, 2, 3]
