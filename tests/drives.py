"""Drives with a state, served over RTU by pymodbus's framer: on a serial port, or through a TCP gateway.

They ramp, keep what the bus last wrote, stay inhibited after a trip until they see off, have a
watchdog, and drop a frame that comes too soon. EPANET is behind them.
"""

import contextlib
import os
import select
import socket
import threading
import time
import tty

from plc import SENSORS, Network, words
from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ExceptionResponse
from pymodbus.pdu import register_message as registers

# Wire addresses of the control word, the reference, the status word and the speed; and full speed.
MAPS = {
    "abb-drives": (0, 1, 3, 4, 20000),
    "danfoss-fc": (49999, 50009, 50199, 50209, 16384),
    "cia-402": (8501, 8602, 3201, 8604, 1500),
}
BAUD = 9600
CHARACTER_S = 11 / BAUD


class Drive:
    """Its ramp goes by rounds. Its watchdog and the line go by the real clock."""

    def __init__(self, profile, speed=0.78, only_function_16=False):
        self.profile, self.only_function_16 = profile, only_function_16
        self.speed = self.reference = speed
        self.run, self.tripped, self.inhibited, self.hand = speed > 0, False, False, None
        self.written, self.longest_gap_s, self.words, self.starts = None, 0.0, [], []
        self.refuses_reference, self.resets, self.shows_stop_key = False, 0, False

    def press_stop(self):
        self.inhibited = self.shows_stop_key = True

    def trip(self):
        self.tripped = self.inhibited = True

    def is_on(self):
        return self.run and not (self.tripped or self.inhibited)

    def step(self):
        if self.written and time.monotonic() - self.written > 3 and self.hand is None:
            self.trip()
        wanted = self.hand if self.hand is not None else self.reference * self.is_on()
        self.speed = min(max(wanted, self.speed - 0.3), self.speed + 0.3)

    def read(self, address):
        _, reference, status, actual, full = MAPS[self.profile]
        if address in range(reference, status) and self.profile == "abb-drives":
            return round(self.reference * full) * (address == reference)
        ready = (not self.tripped and not self.inhibited) << (self.profile == "danfoss-fc")
        if self.profile == "cia-402":
            ready |= 1 << 4 | (self.inhibited and not self.tripped) << 6 | self.shows_stop_key << 14
        return {status: ready | self.tripped << 3 | (self.hand is None) << 9, actual: round(self.speed * full)}[address]

    def write(self, address, word):
        control, reference, _, _, full = MAPS[self.profile]
        if address != control and (address != reference or self.refuses_reference):
            raise KeyError(address)
        self.longest_gap_s = max(self.longest_gap_s, time.monotonic() - (self.written or time.monotonic()))
        self.written, was_on = time.monotonic(), self.is_on()
        if address == reference:
            self.reference = word / full
            return
        if word & 0x80 and not (self.words and self.words[-1] & 0x80):
            self.tripped, self.resets = False, self.resets + 1
        self.words.append(word)
        self.run = word == {"abb-drives": 0x047F, "danfoss-fc": 0x047C, "cia-402": 0x000F}[self.profile]
        self.inhibited &= self.tripped or word not in (0x047E, 0x043C, 0x0006)
        if self.is_on() and not was_on:
            self.starts.append(self.reference)
            self.shows_stop_key = False


class Line:
    """Units 1, 2, ... are the drives, and the first two are the pumps. A read of the pressure is a round."""

    def __init__(self, drives, gateway=False, swapped=False, real_time=False, silence_s=3.5 * CHARACTER_S):
        self.drives, self.swapped, self.real_time, self.silence_s = drives, swapped, real_time, silence_s
        self.network, self.pressures, self.requests = Network(), [], []
        self.too_soon = self.lost_replies = 0
        self.framer, self.done, self.replied = FramerRTU(DecodePDU(is_server=True)), False, 0.0
        if gateway:
            self.listener = socket.create_server(("127.0.0.1", 0))
            self.address = f'tcp = "127.0.0.1:{self.listener.getsockname()[1]}"\nframing = "rtu"'
        else:
            self.ends = os.openpty()
            tty.setraw(self.ends[1])
            self.address = f'rtu = "{os.ttyname(self.ends[1])}"\nparity = "none"\nstop_bits = 2'
        self.thread = threading.Thread(target=self.accept if gateway else lambda: self.serve(self.ends[0]), daemon=True)
        self.thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.done = True
        self.thread.join(30)

    def accept(self):
        with self.listener:
            while not self.done:
                if select.select([self.listener], [], [], 0.1)[0]:
                    with self.listener.accept()[0] as connection, contextlib.suppress(OSError):
                        self.serve(connection.fileno())

    def serve(self, end):
        while not self.done:
            if not select.select([end], [], [], 0.1)[0]:
                continue
            if not (frame := os.read(end, 256)):
                return
            if time.monotonic() - self.replied < self.silence_s:
                self.too_soon += 1
            elif request := self.framer.handleFrame(frame, 0, 0)[1]:
                reply = self.framer.buildFrame(self.answer(request))
                if self.real_time:
                    time.sleep((len(frame) + len(reply)) * CHARACTER_S + 0.005)
                if self.lost_replies:
                    self.lost_replies -= 1
                    continue
                self.replied = time.monotonic()
                os.write(end, reply)

    def answer(self, request):
        unit, address, function = request.dev_id, request.address, request.function_code
        self.requests.append((unit, function))
        if unit == SENSORS:
            return registers.ReadInputRegistersResponse(registers=self.sense(), dev_id=unit)
        drive = self.drives[unit - 1]
        if function == 6 and drive.only_function_16:
            return ExceptionResponse(function, 1, unit)
        try:
            if function == 3:
                found = [drive.read(address + offset) for offset in range(request.count)]
                return registers.ReadHoldingRegistersResponse(registers=found, dev_id=unit)
            drive.write(address, request.registers[0])
        except KeyError:
            return ExceptionResponse(function, 2, unit)
        if function == 6:
            return registers.WriteSingleRegisterResponse(address=address, registers=request.registers, dev_id=unit)
        return registers.WriteMultipleRegistersResponse(address=address, count=1, dev_id=unit)

    def sense(self):
        for drive in self.drives:
            drive.step()
        self.pressures.append(self.network.solve(0, 1, [drive.speed for drive in self.drives[:2]])[0])
        value = words(self.pressures[-1] + 0.001 * (len(self.pressures) % 7))
        return [(word >> 8 | word << 8) & 0xFFFF for word in value] if self.swapped else value

    def site_file(self, lab, device="", pump="", top='network = "two-stations.inp"', rehearsal=True):
        sensor = 'unit_id = 200, table = "input", address = 0, base = 0, type = "f32", word_order = "high-first"'
        text = f"""site = "two-stations"
{top}
bridge = {{ write = true, rehearsal = {str(rehearsal).lower()} }}
[[device]]
id = "line"
baud = {BAUD}
{self.address}
{device}
[[node]]
id = "Hill"
setpoint_m = 25
sensor = {{ device = "line", {sensor}, unit = "m", swap_bytes = {str(self.swapped).lower()} }}
"""
        for unit, drive in enumerate(self.drives, 1):
            text += f'[[pump]]\nid = "{ {1: "west", 2: "east"}.get(unit, f"p{unit}") }"\nmin_speed = 0.7\n{pump}\n'
            text += f'io = {{ profile = "{drive.profile}", unit_id = {unit}, rated_kw = 30 }}\n'
        return lab.write("site.toml", text)
