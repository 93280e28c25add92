#!/usr/bin/env python3
"""An Isobar agent in Python, written from docs/protocol.md. It needs paho-mqtt 2 and full feedback.

plant --sim --local --external west      # prints where west's settings are
python3 examples/agent.py SETTINGS.toml  # a file with broker, site and id, and maybe a password
"""

import random
import re
import socket
import struct
import sys
import tomllib
from dataclasses import dataclass
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

VERSION, COST, ACTION, PRESENCE = 1, 1, 2, 3


def escape(name: str) -> str:
    """Percent-encodes a name for a topic."""
    unsafe = rb"^\.|[^A-Za-z0-9_.-]"
    return re.sub(unsafe, lambda found: b"%%%02X" % found[0][0], name.encode()).decode()


def varint(value: int) -> bytes:
    """Seven bits a byte, lowest first."""
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + varint(value >> 7)


class Reader:
    """Takes postcard values off the front of a message."""

    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, count: int) -> bytes:
        if len(self.rest) < count:
            raise ValueError("the message is cut short")
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def varint(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = self.take(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise ValueError("a number is too long")

    def f64(self) -> float:
        return float(struct.unpack("<d", self.take(8))[0])


@dataclass
class Cost:
    run: int
    round: int
    applied: int
    cost: float
    what_ifs: dict[int, float]
    move_cost: float
    allowed: list[int]


def decode_cost(payload: bytes) -> Cost:
    data = Reader(payload)
    if data.take(2) != bytes([VERSION, COST]):
        raise ValueError("not a version 1 cost")
    run, number, _objective, _actions, _ordered, applied, _feedback = (data.varint() for _ in range(7))
    cost = data.f64()
    what_ifs = {data.varint(): data.f64() for _ in range(data.varint())}
    move_cost = data.f64()
    allowed = [data.varint() for _ in range(data.varint())]
    if data.rest or not allowed:
        raise ValueError("not a valid cost")
    return Cost(run, number, applied, cost, what_ifs, move_cost, allowed)


def encode_action(cost: Cost, instance: int, action: int, regret: float = 0.0) -> bytes:
    """The last byte is an empty strategy, which is only for display."""
    numbers = b"".join(map(varint, [cost.run, cost.round, instance, action]))
    return bytes([VERSION, ACTION]) + numbers + struct.pack("<d", regret) + b"\0"


def choose(cost: Cost, rng: random.Random) -> tuple[int, float]:
    """Regret matching on one round: half the time, move to an action in proportion to its regret."""
    regrets = [max(0.0, cost.cost - cost.what_ifs.get(b, cost.cost) - cost.move_cost) for b in cost.allowed]
    if max(regrets) > 0 and rng.random() < 0.5:
        return rng.choices(cost.allowed, regrets)[0], max(regrets)
    return min(cost.allowed, key=lambda b: abs(b - cost.applied)), max(regrets)


def main(path: str) -> None:
    with open(path, "rb") as file:
        settings = tomllib.load(file)
    site, pump, broker = escape(settings["site"]), escape(settings["id"]), urlsplit(settings["broker"])
    identity, instance, rng = f"agent.{pump}@{site}", random.getrandbits(64), random.Random(pump)
    presence = f"isobar/{site}/presence/{pump}"
    answered: dict[tuple[int, int], bytes] = {}

    def on_connect(client: Client, *_: object) -> None:
        link = client.socket()
        if isinstance(link, socket.socket):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe(f"isobar/{site}/cost/{pump}")
        client.publish(presence, bytes([VERSION, PRESENCE]) + varint(instance) + b"\1", retain=True)

    def on_message(client: Client, _: object, message: MQTTMessage) -> None:
        if message.retain:
            return
        try:
            cost = decode_cost(bytes(message.payload))
        except ValueError as error:
            print(f"ignoring a cost: {error}", file=sys.stderr)
            return
        if (cost.run, cost.round) not in answered:  # A repeat gets the same answer.
            answered.clear()
            answered[cost.run, cost.round] = encode_action(cost, instance, *choose(cost, rng))
        client.publish(f"isobar/{site}/action/{pump}", answered[cost.run, cost.round])

    client = Client(CallbackAPIVersion.VERSION2, client_id=identity)
    if "password" in settings:
        client.username_pw_set(identity, settings["password"])
    client.will_set(presence, bytes([VERSION, PRESENCE]) + varint(instance) + b"\0", retain=True)
    client.on_connect, client.on_message = on_connect, on_message
    client.connect(broker.hostname or "localhost", broker.port or 1883, keepalive=5)
    client.loop_forever()


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
