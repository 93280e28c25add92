"""A site file for `plc.Plc`, and a bridge that runs it."""

import itertools

from harness import ROOT, rows, wait_for

REHEARSAL = (
    (ROOT / "examples/rehearsal/site.toml")
    .read_text()
    .replace("../two", "two")
    .replace('"rehearsal"', '"two-stations"')
)
BLIND = ("fallback_sensor", "fallback_sensor")
OBEYED = ("agent", "agent")


def site_file(lab, port, *edits):
    text = REHEARSAL.replace('tcp = "127.0.0.1:5020"', f'tcp = "127.0.0.1:{port}"')
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    return lab.write("site.toml", text)


class Bridge:
    def __init__(self, lab, site, *flags, pace=200, before=()):
        self.folder = lab.folder / f"run{len(lab.processes)}"
        broker = [] if "--broker" in flags else ["--local"]
        paced = ["--pace", pace] if pace else []
        self.plant = lab.start(*before, "plant", "--bridge", site, *broker, *paced, "--out", self.folder, *flags)

    def until(self, reasons, **columns):
        """The first new row with these reasons, and with these values for `<column>.west`."""
        start = len(rows(self.folder))

        def fits(row):
            given = all(row[f"{column}.west"] == value for column, value in columns.items())
            return given and (row["reason.west"], row["reason.east"]) == reasons

        return wait_for(lambda: next(filter(fits, rows(self.folder)[start:]), None), lambda: self.plant.log)

    def check_ramp(self):
        commands = [row["command.west"] for row in rows(self.folder)]
        assert all(abs(float(a) - float(b)) < 0.0301 for a, b in itertools.pairwise(commands) if a and b)
