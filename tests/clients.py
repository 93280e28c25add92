"""An MQTT client that stands where an agent, a viewer or an operator would, and a link that can be cut."""

import asyncio
import contextlib
import random
import socket
import ssl
import sys
import threading
import tomllib

from harness import ROOT, wait_for
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

sys.path.insert(0, str(ROOT / "examples"))
from agent import decode_cost, encode_action  # noqa: E402, F401

SITE = "isobar/two-stations"


class Peer:
    """Connects with a certificate folder, a settings file from `--local`, or nothing."""

    def __init__(self, port, credentials=None, client_id="", will=None):
        self.heard, self.verdict, self.acknowledged = [], None, set()
        settings = tomllib.loads(credentials.read_text()) if credentials and credentials.is_file() else {}
        self.client = Client(CallbackAPIVersion.VERSION2, client_id=client_id or settings.get("username", ""))
        if settings:
            self.client.username_pw_set(settings["username"], settings["password"])
        elif credentials:
            self.client.tls_set(*(str(credentials / name) for name in ["ca.pem", "cert.pem", "key.pem"]))
        if will:
            self.client.will_set(*will)
        self.client.on_connect = lambda _c, _d, _f, code, _p: setattr(self, "verdict", code)
        self.client.on_subscribe = lambda _c, _d, number, *_: self.acknowledged.add(number)
        self.client.on_message = lambda _c, _d, message: self.heard.append(message)
        self.client.connect("127.0.0.1", port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.loop_start()
        wait_for(lambda: self.verdict is not None, "an answer from the broker")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def subscribe(self, *filters):
        numbers = {self.client.subscribe(topic)[1] for topic in filters}
        wait_for(lambda: numbers <= self.acknowledged, "subscriptions")

    def publish(self, topic, payload, retain=False):
        self.client.publish(topic, payload, retain=retain).wait_for_publish(10)

    def on(self, topic):
        return [message.payload for message in self.heard if message.topic == topic]


class Cable:
    """A TCP relay to a loopback port. While it is cut, bytes vanish and nobody is told."""

    def __init__(self, port):
        self.target, self.cut, self.sockets = port, False, []
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        threading.Thread(target=self.accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.sockets.append(self.listener)
        self.drop()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                ends = [self.listener.accept()[0], socket.create_connection(("127.0.0.1", self.target))]
                self.sockets += ends
                for source, sink in [ends, ends[::-1]]:
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self.carry, args=(source, sink), daemon=True).start()

    def carry(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if not self.cut:
                    sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def drop(self):
        """Closes every connection."""
        sockets, self.sockets = self.sockets, []
        for each in sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()


class LossyLink:
    """Takes plain MQTT, carries it to the broker under a certificate, and drops a share of the messages."""

    def __init__(self, port, folder, loss):
        self.target, self.loss, self.dropped, self.carried = port, loss, 0, 0
        self.rng = random.Random(folder.name)
        self.tls = ssl.create_default_context(cafile=folder / "ca.pem")
        self.tls.load_cert_chain(folder / "cert.pem", folder / "key.pem")
        self.loop = asyncio.new_event_loop()
        self.server = self.loop.run_until_complete(asyncio.start_server(self.relay, "127.0.0.1", 0))
        self.port = self.server.sockets[0].getsockname()[1]
        threading.Thread(target=self.loop.run_forever, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.loop.call_soon_threadsafe(self.server.close)

    async def relay(self, from_agent, to_agent):
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self.target, ssl=self.tls)
        await asyncio.gather(self.carry(from_agent, to_broker), self.carry(from_broker, to_agent))

    async def carry(self, source, sink):
        with contextlib.suppress(OSError, EOFError), contextlib.closing(sink):
            while True:
                header = await source.readexactly(2)
                while header[-1] & 0x80:
                    header += await source.readexactly(1)
                body = await source.readexactly(sum((byte & 0x7F) << 7 * n for n, byte in enumerate(header[1:])))
                if header[0] >> 4 == 3 and self.rng.random() < self.loss:
                    self.dropped += 1
                else:
                    self.carried += 1
                    sink.write(header + body)
