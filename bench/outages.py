"""A cluster that loses nodes, and a plant's host that fails. Each section yields the rows of one table."""

import itertools
import signal
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

import hosts
from cluster import NODES, Cluster, Zone, falls_back, lacks_an_agent
from harness import Lab, Process, resident_kb, wait_for
from speed import Rows

ZONES, PUMPS, TURNS = 10, 20, 5
# A frozen node stays so for this long, and the zones are watched for as long after each failure.
WATCH_S = 12
FAULT_S = 60


def family(process: Process) -> list[int]:
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text()
    return [int(child) for child in children.split()]


def processor_s(pids: list[int]) -> float:
    fields = (Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split() for pid in pids)
    return sum(int(each[11]) + int(each[12]) for each in fields) / 100


def rounds_until_back(reasons: list[set[str]]) -> int:
    """From the first round that lacks an agent to the last."""
    lacking = [number for number, each in enumerate(reasons) if lacks_an_agent(each)]
    return lacking[-1] - lacking[0] + 1 if lacking else 0


def has_all_agents(zone: Zone) -> bool:
    return not any(map(lacks_an_agent, zone.reasons()[-2:]))


def nodes(lab: Lab) -> Rows:
    """10 zones of 20 agents with 1 s rounds and mutual TLS, on three NATS nodes. Each node fails five times."""
    cluster = Cluster(lab)
    zones = [Zone(cluster, f"zone{number}", PUMPS) for number in range(ZONES)]
    cluster.start(*range(NODES))
    agents = [agent for zone in zones for agent in zone.start_agents()]
    plants = [zone.start_plant() for zone in zones]
    zones[-1].wait_for_agents(20)
    brokers = [pid for node in cluster.nodes.values() for pid in family(node)]
    groups = {"cluster": brokers, "plants": [each.pid for each in plants], "agents": [each.pid for each in agents]}
    before = {name: processor_s(pids) for name, pids in groups.items()}
    time.sleep(30)
    loads = [
        f"{name} {(processor_s(pids) - before[name]) / 30:.1%} of a core, {sum(map(resident_kb, pids)) / 1000:.0f} MB"
        for name, pids in groups.items()
    ]

    def connections() -> int:
        return sum(agent.log.count("is listening") for agent in agents)

    def freeze(node: int) -> None:
        cluster.nodes[node].signal_all(signal.SIGSTOP)

    yield ["A node is", "Times", "Most agents moved", "Rounds until all are back", "At worst", "Zones that fell back"]
    failures: list[tuple[str, Callable[[int], None]]] = [("killed", cluster.kill), ("frozen", freeze)]
    for title, fail in failures:
        backs, moved, fallbacks = [], [], 0
        for node in list(range(NODES)) * TURNS:
            starts, connected = [len(zone.reasons()) for zone in zones], connections()
            fail(node)
            time.sleep(WATCH_S)
            for zone in zones:
                wait_for(partial(has_all_agents, zone), zone.reasons)
            moved.append(connections() - connected)
            if fail is freeze:
                cluster.kill(node)
            cluster.start(node)
            since = [zone.reasons()[start:] for zone, start in zip(zones, starts, strict=True)]
            backs.append(max(map(rounds_until_back, since)))
            fallbacks += sum(any(map(falls_back, reasons)) for reasons in since)
        yield [title, len(backs), max(moved), statistics.median(backs), max(backs), fallbacks]
    print(f"\nWith no failure, in all: {'; '.join(loads)}.")


def faults(lab: Lab) -> Rows:
    """A minute of 1 s rounds on a bridge under each fault of its host, as a viewer hears them."""
    yield ["Fault", "Rounds", "Longest gap, s", "Missed answers", "Rounds with no pressure"]
    with ThreadPoolExecutor(len(hosts.FAULTS)) as threads:
        yield from threads.map(partial(under, lab.binaries), hosts.FAULTS)


def under(binaries: Path, fault: Callable[[hosts.Host], AbstractContextManager[None]]) -> list[object]:
    with tempfile.TemporaryDirectory() as folder, Lab(Path(folder), binaries) as lab:
        host = hosts.Host(lab)
        try:
            with fault(host):
                began_s = time.time()
                time.sleep(FAULT_S)
                heard = host.heard("plant"), host.heard("node/Hill")
        except hosts.CannotMake as cause:
            return [fault.__doc__, f"skipped: {cause}", "-", "-", "-"]
    earlier = [each for each in heard[0] if each["came_s"] < began_s][-1]
    rounds, nodes = ([each for each in side if each["came_s"] >= began_s] for side in heard)
    times_s = [each["came_s"] for each in [earlier, *rounds]] + [began_s + FAULT_S]
    gap_s = max(after - before for before, after in itertools.pairwise(times_s))
    missed = rounds[-1]["missed_deadlines"] - earlier["missed_deadlines"]
    return [fault.__doc__, len(rounds), f"{gap_s:.2f}", missed, sum("pressure_m" not in each for each in nodes)]
