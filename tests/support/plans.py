"""Random plans with every kind of link, and their schedules by the textbook's passes in numpy."""

import networkx as nx
import numpy as np


def random_plan(rng, size=6):
    """Whole numbers and many zeros, so that ties are common. A summary holds a run of tasks."""
    graph = nx.MultiDiGraph()
    tasks = [f"T{k}" for k in range(size)]
    for task in tasks:
        graph.add_node(task, duration=rng.randrange(5) / 10)
    spans = {task: (k, k) for k, task in enumerate(tasks)}
    if rng.random() < 0.7:
        first = rng.randrange(size - 2)
        spans["S"] = (first, first + 2)
        graph.add_node("S")
        graph.add_nodes_from(tasks[first : first + 3], part_of="S")
        if rng.random() < 0.5:
            spans["R"] = (first + 1, first + 2)
            graph.add_node("R", part_of="S")
            graph.add_nodes_from(tasks[first + 1 : first + 3], part_of="R")
    pairs = [(a, b) for a in spans for b in spans if spans[a][1] < spans[b][0]]
    for tail, head in rng.choices(pairs, k=size + 1):
        kind = rng.choice(["FS", "FS", "SS", "FF", "SF"] if tail in tasks else ["FS", "FF"])
        lags = [{}, {}, {"lag": rng.randrange(-3, 4) / 10}]
        lags += [{"lag_percent": rng.choice([-50, 50, 100])}] if tail in tasks else []
        graph.add_edge(tail, head, link=kind, **rng.choice(lags))
    return graph


def schedule(graph, durations):
    """The project's length, and whether each task has no total float. `durations` are in a feasible order."""

    def tasks_of(node):
        parts = [part for part, summary in graph.nodes(data="part_of") if summary == node]
        return [task for part in parts for task in tasks_of(part)] if parts else [node]

    gaps = []  # start[b] >= start[a] + gap
    for tail, head, data in graph.edges(data=True):
        kind = data.get("link", "FS")
        for a in tasks_of(tail):
            for b in tasks_of(head):
                lag = data.get("lag", 0) + data.get("lag_percent", 0) / 100 * durations[a]
                gaps.append((a, b, lag + (kind[0] == "F") * durations[a] - (kind[1] == "F") * durations[b]))
    early, late = {}, {}
    for task, duration in durations.items():
        early[task] = np.max([0 * duration, *(early[a] + gap for a, b, gap in gaps if b == task)], axis=0)
    length = np.max([early[task] + duration for task, duration in durations.items()], axis=0)
    for task, duration in reversed(durations.items()):
        late[task] = np.min([length - duration, *(late[b] - gap for a, b, gap in gaps if a == task)], axis=0)
    return length, {task: late[task] - early[task] < 1e-9 for task in durations}
