from collections import Counter
from functools import partial

import dask
import pytest
from dask.task_spec import Task, TaskRef
from hypothesis import given
from hypothesis import strategies as st

from heatfield.pipeline.fusion import fuse


def graph_of(needs, calls=None):
    def spell(key, *inputs):
        if calls is not None:
            calls[key] += 1
        return f"{key}({','.join(inputs)})"

    return {key: Task(key, partial(spell, key), *map(TaskRef, inputs)) for key, inputs in needs.items()}


@st.composite
def random_needs(draw):
    keys = [f"t{number}" for number in range(draw(st.integers(2, 14)))]
    return {
        key: draw(st.lists(st.sampled_from(keys[:place]), max_size=3)) if place else []
        for place, key in enumerate(keys)
    }


@pytest.mark.parametrize("keep_branches", [False, True])
@given(needs=random_needs())
def test_fusing_changes_no_result_and_repeats_no_task(needs, keep_branches):
    wanted, calls = list(needs)[-2:], Counter()
    fused = fuse(graph_of(needs, calls), wanted, keep_branches=keep_branches)
    assert dask.get(fused, wanted) == dask.get(graph_of(needs), wanted)
    assert set(calls.values()) == {1}


def test_a_block_becomes_one_task_beside_what_it_shares():
    needs = {"table": [], "read0": [], "read1": [], "fit0": ["read0", "table"], "fit1": ["read1", "table"]}
    needs |= {"store0": ["fit0"], "store1": ["fit1"]}
    assert set(fuse(graph_of(needs), ["store0", "store1"], keep_branches=True)) == {
        "table",
        "store0",
        "store1",
    }


def test_branches_can_stay_apart():
    graph = graph_of(
        {"read0": [], "read1": [], "fit0": ["read0"], "fit1": ["read1"], "store": ["fit0", "fit1"]}
    )
    assert set(fuse(graph, ["store"], keep_branches=True)) == {"fit0", "fit1", "store"}
    assert set(fuse(graph, ["store"], keep_branches=False)) == {"store"}


def test_tasks_in_the_tuple_form_keep_their_inputs():
    graph = graph_of({"read": [], "fit": ["read"], "store": ["fit", "old"]}) | {"old": (str.upper, "read")}
    assert dask.get(fuse(graph, ["store"], keep_branches=False), "store") == "store(fit(read()),READ())"
