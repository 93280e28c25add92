"""A provisioned NATS cluster on loopback, and zones that run on it."""

import signal
from pathlib import Path

from harness import Lab, Process, free_ports, listens, rows, wait_for

NODES = 3


def chain(lab: Lab, nodes: int, pumps: int) -> Path:
    """A line of equal consumers, with equal pumps spread along it."""
    lines = ["[JUNCTIONS]", *(f"J{n} 0 {20 * pumps / nodes}" for n in range(nodes)), "[RESERVOIRS]", "R 0", "[PIPES]"]
    lines += [f"P{n} J{n - 1} J{n} {1000 * pumps / nodes} 200 120" for n in range(1, nodes)]
    lines += ["[PUMPS]", *(f"U{n} R J{n * nodes // pumps} HEAD c" for n in range(pumps))]
    return lab.write("chain.inp", "\n".join([*lines, "[CURVES]", "c 20 45", "[OPTIONS]", "Units LPS", ""]))


class Cluster:
    def __init__(self, lab: Lab) -> None:
        self.lab, self.folder, self.port = lab, lab.folder / "site", free_ports(3 * NODES)
        self.nodes: dict[int, Process] = {}

    def provision(self, *arguments: object) -> str:
        where = ["--out", self.folder, "--host", "127.0.0.1", "--port", self.port]
        return self.lab.run("plant", "provision", *arguments, "--cluster", *where)

    def address(self, node: int) -> str:
        return f"mqtts://127.0.0.1:{self.port + node}"

    def start(self, *nodes: int) -> None:
        """Starts nodes, which count from 0, and waits until each can pass messages on."""
        for node in nodes:
            self.nodes[node] = self.lab.start(self.folder / "broker/nats/run", node + 1)
        for node in nodes:
            self.nodes[node].says("Leafnode connection created")
            self.nodes[node].says("Route connection created")

    def kill(self, node: int) -> None:
        self.nodes[node].signal_all(signal.SIGKILL)
        self.nodes[node].wait()
        wait_for(lambda: not any(listens(self.port + node + NODES * kind) for kind in range(3)))


class Zone:
    """Simulated pumps with rounds of 1 s."""

    def __init__(self, cluster: Cluster, name: str, pumps: int) -> None:
        self.lab, self.name, self.pumps = cluster.lab, name, [f"U{n}" for n in range(pumps)]
        text = f'site = "{name}"\nnetwork = "{chain(self.lab, pumps, pumps)}"\nround_s = 1\ndeadline_s = 0.5\n'
        text += '[[node]]\nid = "J1"\nsetpoint_m = 30\n' + "".join(f'[[pump]]\nid = "{id}"\n' for id in self.pumps)
        self.scenario = self.lab.write(f"{name}.toml", text)
        cluster.provision(self.scenario)
        self.folder = next(each for each in [cluster.folder / "sites" / name, cluster.folder] if each.exists())

    def start_agents(self, *flags: object) -> list[Process]:
        agents = [self.lab.start("agent", "--config", self.folder / id / "agent.toml", *flags) for id in self.pumps]
        for agent in agents:
            agent.says("is listening")
        return agents

    def start_plant(self, *flags: object, pace: int = 1) -> Process:
        settings = ["--config", self.folder / "plant/plant.toml", "--pace", pace, "--out", self.name]
        return self.lab.start("plant", "--sim", self.scenario, *settings, *flags)

    def reasons(self) -> list[set[str]]:
        """For each round, the reasons for its commands."""
        return [{row[f"reason.{id}"] for id in self.pumps} for row in rows(self.lab.folder / self.name)]

    def wait_for_agents(self, rounds: int = 2) -> None:
        """Waits for so many new rounds in a row in which every agent answers."""
        start = len(self.reasons())

        def has_them() -> bool:
            latest = self.reasons()[start:][-rounds:]
            return len(latest) == rounds and not any(map(lacks_an_agent, latest))

        wait_for(has_them, self.reasons)


def falls_back(reasons: set[str]) -> bool:
    return any(reason.startswith("fallback") for reason in reasons)


def lacks_an_agent(reasons: set[str]) -> bool:
    return "held" in reasons or falls_back(reasons)
