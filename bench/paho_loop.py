"""The Python rival: a paho ping-pong. `ping PORT AGENTS ROUNDS` or `pong PORT ID`."""

import json
import socket
import sys
import time

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

PAYLOAD = bytes(48)


def connect(port: str, name: str, topic: str) -> Client:
    client = Client(CallbackAPIVersion.VERSION2, client_id=name)
    client.connect("127.0.0.1", int(port))
    link = client.socket()
    if isinstance(link, socket.socket):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe(f"isobar/bench/{topic}")
    return client


def pong(port: str, name: str) -> None:
    client = connect(port, name, f"cost/{name}")

    def answer(*_: object) -> None:
        client.publish(f"isobar/bench/action/{name}", PAYLOAD)

    client.on_subscribe = lambda *_: print(f"{name} is listening", file=sys.stderr, flush=True)
    client.on_message = answer
    client.loop_forever()


def ping(port: str, agents: int, rounds: int) -> None:
    client, starts, waiting = connect(port, "ping", "action/+"), list[float](), 0

    def begin(*_: object) -> None:
        nonlocal waiting
        starts.append(time.perf_counter())
        if len(starts) > rounds:
            client.disconnect()
            return
        waiting = agents
        for agent in range(agents):
            client.publish(f"isobar/bench/cost/p{agent}", PAYLOAD)

    def hear(_client: Client, _data: object, _message: MQTTMessage) -> None:
        nonlocal waiting
        waiting -= 1
        if waiting == 0:
            begin()

    client.on_subscribe, client.on_message = begin, hear
    client.loop_forever()
    print(json.dumps({"rate": rounds / (starts[-1] - starts[0])}))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["ping", port, agents, rounds]:
            ping(port, int(agents), int(rounds))
        case ["pong", port, name]:
            pong(port, name)
        case _:
            sys.exit(__doc__)
