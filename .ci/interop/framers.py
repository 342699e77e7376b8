"""The putnext command against other people's framers, checksums, PROXY headers and captures."""

import json
import os
import random
import re
import socket
import subprocess
import tempfile
import unittest
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path

# These have no type information.
cobs = import_module("cobs.cobs")
crccheck = import_module("crccheck.crc")
sliplib = import_module("sliplib")

PUTNEXT = os.path.abspath(os.environ["PUTNEXT"])
CATALOGUE = Path(__file__).parents[2] / "crates/putnext-modules/src/crc/catalogue.rs"
PATIENCE = 60
LENGTHS = [0, 1, 2, 15, 16, 17, 63, 64, 65, 253, 254, 255, 256, 508, 509, 1500, 4096, 4097]
AWKWARD = bytes.fromhex("00011f207d7e5d5ec0dbdcdd")
# Input as it comes, a byte at a time, and in odd pieces.
SOURCES = ["stdin", "stdin+rate,bytes=1G,burst=1", "stdin+rate,bytes=1G,burst=37"]


def samples() -> list[bytes]:
    rng = random.Random(1)
    made = []
    for length in LENGTHS:
        made.append(rng.randbytes(length))
        made.append(bytes(rng.choices(AWKWARD, k=length)))
        made += [b"x" * length, b"x" * length + b"\0"]
    return made


SAMPLES = samples()


def run(*command: str, given: bytes = b"", status: int = 0) -> bytes:
    done = subprocess.run(command, input=given, capture_output=True, timeout=PATIENCE)
    assert done.returncode == status, (command, done.returncode, done.stderr)
    return done.stdout


def pack(messages: Iterable[bytes]) -> bytes:
    return b"".join(len(message).to_bytes(4, "big") + message for message in messages)


def unpack(wire: bytes) -> list[bytes]:
    messages = []
    while wire:
        end = 4 + int.from_bytes(wire[:4], "big")
        messages.append(wire[4:end])
        wire = wire[end:]
    return messages


def encode(modules: str, messages: Iterable[bytes]) -> bytes:
    return run(PUTNEXT, "stdin+len", f"stdout+{modules}", given=pack(messages))


def decode(modules: str, wire: bytes, source: str = "stdin", status: int = 0) -> list[bytes]:
    return unpack(run(PUTNEXT, f"{source}+{modules}", "stdout+len", given=wire, status=status))


class Case(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def assert_decodes(
        self, modules: str, wire: bytes, messages: list[bytes], status: int = 0
    ) -> None:
        for source in SOURCES:
            self.assertTrue(decode(modules, wire, source, status) == messages, source)


class Libraries(Case):
    def test_slip_agrees_with_sliplib(self) -> None:
        messages = [sample for sample in SAMPLES if sample]
        theirs = b"".join(map(sliplib.Driver().send, messages))
        self.assert_decodes("slip", theirs, messages)
        for module in ["slip", "slip,lead"]:
            reader = sliplib.Driver()
            reader.receive(encode(module, SAMPLES))
            self.assertTrue([reader.get(block=False) for _ in messages] == messages)
            self.assertIsNone(reader.get(block=False))

    def test_cobs_agrees_with_cobs(self) -> None:
        theirs = b"".join(cobs.encode(sample) + b"\0" for sample in SAMPLES)
        self.assert_decodes("cobs", theirs, SAMPLES)
        ours = encode("cobs", SAMPLES)
        self.assertTrue(ours == theirs)
        self.assertTrue([cobs.decode(frame) for frame in ours.split(b"\0")[:-1]] == SAMPLES)

    def test_every_crc_agrees_with_crccheck(self) -> None:
        known = {name.lower(): crc for crc in crccheck.ALLCRCCLASSES for name in crc._names}
        names = set(re.findall('"(crc-[^"]+)"', CATALOGUE.read_text()))
        self.assertGreater(len(names), 80)
        # These joined the catalogue after crccheck's release.
        self.assertLessEqual(names - known.keys(), {"crc-64/nvme"})
        messages = [sample for sample in SAMPLES[::4] if len(sample) < 300]
        for name in sorted(names & known.keys()):
            crc = known[name]
            order = "little" if crc._reflect_output else "big"
            theirs = pack(data + crc.calcbytes(data, byteorder=order) for data in messages)
            self.assertTrue(encode(f"len+crc,kind={name}", messages) == theirs, name)
            self.assertTrue(decode(f"len+crc,kind={name}", theirs) == messages, name)


class Hdlc(Case):
    # pppdump takes a frame with no contents for a short one.
    messages = [sample for sample in SAMPLES if sample]

    def pppdump(self, wire: bytes) -> list[bytes]:
        """The frames whose checksum pppdump accepts."""
        pieces = (wire[at : at + 1000] for at in range(0, len(wire), 1000))
        record = self.folder / "record"
        record.write_bytes(b"".join(b"\1" + len(p).to_bytes(2, "big") + p for p in pieces))
        dump = run("pppdump", "-p", "-m", "8000", str(record)).decode("latin-1")
        frames = [frame for frame in re.split(r"(?m)^(?=sent )", dump) if frame]
        good = (frame for frame in frames if "\n     BAD FCS" not in frame)
        return [bytes.fromhex("".join(row[5:53] for row in f.splitlines())) for f in good]

    @staticmethod
    def frame(data: bytes, escapes: Callable[[int], bool]) -> bytes:
        def stuffed(byte: int) -> list[int]:
            is_escaped = byte in (0x7D, 0x7E) or (byte != 0x5E and escapes(byte))
            return [0x7D, byte ^ 0x20] if is_escaped else [byte]

        return bytes(out for byte in data for out in stuffed(byte)) + b"\x7e"

    def test_pppdump_reads_our_frames(self) -> None:
        for module in ["hdlc", "hdlc,accm=0", "hdlc,accm=a0000"]:
            self.assertTrue(self.pppdump(encode(module, self.messages)) == self.messages, module)

    def test_we_read_and_reject_the_same_frames_as_pppdump(self) -> None:
        rng, wire = random.Random(2), b"\x7e"
        for index, data in enumerate(self.messages):
            fcs = crccheck.Crc16X25.calc(data) ^ (index % 5 == 0)
            wire += self.frame(data + fcs.to_bytes(2, "little"), lambda _: rng.random() < 0.1)
        theirs = self.pppdump(wire)
        self.assertTrue(theirs == [m for index, m in enumerate(self.messages) if index % 5])
        self.assert_decodes("hdlc", wire, theirs, status=3)

    def test_the_long_checksum_agrees_with_crccheck(self) -> None:
        checked = (data + crccheck.Crc32.calcbytes(data, byteorder="little") for data in SAMPLES)
        theirs = b"".join(b"\x7e" + self.frame(data, lambda byte: byte < 0x20) for data in checked)
        self.assertTrue(encode("hdlc,fcs=32", SAMPLES) == theirs)
        self.assert_decodes("hdlc,fcs=32", theirs, SAMPLES)


class Haproxy(Case):
    forms = ["send-proxy", "send-proxy-v2", "send-proxy-v2 proxy-v2-options crc32c"]

    def start(self, *command: str, inherit: Iterable[int] = ()) -> subprocess.Popen[bytes]:
        pipe = subprocess.PIPE
        child = subprocess.Popen(command, stdout=pipe, stderr=pipe, pass_fds=list(inherit))
        self.enterContext(child)
        self.addCleanup(child.kill)
        return child

    def haproxy(self, bind: str, server: str, backend: Path) -> int:
        """Starts haproxy in front of a Unix socket, and gives its port."""
        with socket.create_server(("127.0.0.1", 0)) as listener:
            config = self.folder / f"{listener.getsockname()[1]}.cfg"
            times = [f"timeout {what} {PATIENCE}s" for what in ["connect", "client", "server"]]
            lines = ["global", "maxconn 8", "nbthread 1", "listen relay", "mode tcp", *times]
            lines += [f"bind fd@{listener.fileno()} {bind}", f"server s unix@{backend} {server}"]
            config.write_text("\n".join(lines) + "\n")
            self.start("haproxy", "-db", "-f", str(config), inherit=[listener.fileno()])
            return int(listener.getsockname()[1])

    def logged(self, bind: str, form: str, header: bytes) -> tuple[str, str]:
        """What we make of haproxy's header, and the real addresses of the client's connection."""
        backend = Path(tempfile.mkdtemp(dir=self.folder)) / "backend"
        server = self.start(PUTNEXT, f"unix-listen:{backend},once+proxy,log", "echo")
        assert server.stderr
        self.assertIn(b"listening", server.stderr.readline())
        port, payload = self.haproxy(bind, form, backend), b"PROXY payload\r\n\0"
        with socket.create_connection(("127.0.0.1", port), PATIENCE) as client:
            client.sendall(header + payload)
            with client.makefile("rb") as replies:
                self.assertEqual(replies.read(len(payload)), payload)
            real = f"proxy: from 127.0.0.1:{client.getsockname()[1]} to 127.0.0.1:{port}\n"
        return server.stderr.readline().decode(), real

    def test_we_read_its_headers(self) -> None:
        ipv6 = b"PROXY TCP6 2001:db8::1 ::1 1 65535\r\n"
        for form in self.forms:
            self.assertEqual(*self.logged("", form, b""))
            logged, _ = self.logged("accept-proxy", form, ipv6)
            self.assertEqual(logged, "proxy: from [2001:db8::1]:1 to [::1]:65535\n")

    def test_it_reads_our_headers(self) -> None:
        backend = self.enterContext(socket.socket(socket.AF_UNIX))
        backend.bind(str(self.folder / "backend"))
        backend.listen()
        backend.settimeout(PATIENCE)
        port = self.haproxy("accept-proxy", "send-proxy", self.folder / "backend")
        for version in ["v1", "v2"]:
            for addresses, expected in [
                ("from=192.0.2.1:1,to=192.0.2.2:65535", "TCP4 192.0.2.1 192.0.2.2 1 65535"),
                ("from=[2001:db8::1]:258,to=[::1]:80", "TCP6 2001:db8::1 ::1 258 80"),
                ("from=192.0.2.1:1,to=[::1]:2", "TCP6 ::ffff:192.0.2.1 ::1 1 2"),
            ]:
                stack = f"tcp:127.0.0.1:{port}+proxy,send={version},{addresses}"
                self.start(PUTNEXT, "echo", stack)
                with backend.accept()[0] as peer, peer.makefile("rb") as received:
                    self.assertEqual(received.readline().decode(), f"PROXY {expected}\r\n")


class Tshark(Case):
    def fields(self, capture: Path, *names: str) -> list[list[str]]:
        options = [word for name in names for word in ["-e", name]]
        packets = json.loads(run("tshark", "-n", "-r", str(capture), "-T", "json", *options))
        return [[p["_source"]["layers"].get(name, [""])[0] for name in names] for p in packets]

    def test_it_reads_every_message_and_its_direction(self) -> None:
        capture, messages = self.folder / "echo.pcapng", [*SAMPLES, bytes(300_000)]
        run(PUTNEXT, "-+len", f"echo+pcap,file={capture}", given=pack(messages))
        packets = self.fields(capture, "frame.packet_flags_direction", "frame.len", "data.data")
        expected = [(len(message), message[:262_144]) for message in messages]
        for direction in [1, 2]:
            one_way = (packet[1:] for packet in packets if int(packet[0], 0) == direction)
            self.assertTrue([(int(n), bytes.fromhex(data)) for n, data in one_way] == expected)

    def test_it_dissects_by_the_link_type(self) -> None:
        capture, echo_request = self.folder / "ppp.pcapng", "ff03c021 09 07 0008 12345678"
        encode(f"hdlc+pcap,file={capture},link=9", [bytes.fromhex(echo_request)])
        self.assertEqual(self.fields(capture, "lcp.magic_number"), [["0x12345678"]])


if __name__ == "__main__":
    unittest.main()
