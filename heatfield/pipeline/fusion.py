"""Joining the tasks behind one block into one task.

Scheduling a task costs more than reading a chunk, and a chunk read by a task of its own waits in memory
until its user's turn comes.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from graphlib import TopologicalSorter
from typing import Any

from dask.core import get_dependencies, reverse_dict
from dask.task_spec import Task


def fuse(graph: Mapping[Any, Any], wanted: Collection[Any], *, keep_branches: bool) -> dict[Any, Any]:
    """The graph with each task moved into the one task that needs it, if there is just one.

    With `keep_branches`, the computed inputs of a task that has several stay apart, to run side by side.
    """
    needs = {
        key: node.dependencies if isinstance(node, Task) else get_dependencies(graph, key)
        for key, node in graph.items()
    }
    users = reverse_dict(needs)
    branching = {key for key in graph if keep_branches and sum(bool(needs[need]) for need in needs[key]) > 1}
    joinable = {key for key, node in graph.items() if isinstance(node, Task) and node.key == key}

    host_of: dict[Any, Any] = {}
    members = defaultdict(list)
    for key in TopologicalSorter(users).static_order():
        hosts = {host_of[user] for user in users[key]}
        is_branch = needs[key] and not branching.isdisjoint(users[key])
        moves = len(hosts) == 1 and hosts | {key} <= joinable and key not in wanted and not is_branch
        host_of[key] = hosts.pop() if moves else key
        members[host_of[key]].append(graph[key])
    return {key: Task.fuse(*nodes, key=key) if len(nodes) > 1 else nodes[0] for key, nodes in members.items()}
