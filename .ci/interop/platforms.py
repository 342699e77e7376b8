"""Another system's command, in its emulator, against this system's and against Python.

PUTNEXT is this system's command, and FOREIGN the words that run the other's.
"""

import os
import random
import re
import select
import shlex
import signal
import socket
import struct
import subprocess
import tempfile
import termios
import time
import unittest
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

NATIVE = [os.environ["PUTNEXT"]]
FOREIGN = shlex.split(os.environ["FOREIGN"])
IS_WINDOWS = FOREIGN[-1].endswith(".exe")
BOTH_WAYS = [(NATIVE, FOREIGN), (FOREIGN, NATIVE)]
WAIT = 120
SERVER = "tls,cert=server.pem,key=server.key"
CLIENT = "tls,ca=server.pem"

Child = subprocess.Popen[bytes]


def frames(count: int) -> bytes:
    """Messages with many zeros, as `len` writes them."""
    chance = random.Random(count)
    sizes = [chance.choice([1, 253, 254, 255, 3000]) for _ in range(count)]
    bodies = [bytes(chance.choices(b"\0\0\r\n\x1a\xff", k=size)) for size in sizes]
    return b"".join(struct.pack(">I", len(body)) + body for body in bodies)


def read_until(fd: int, wanted: bytes) -> bytes:
    got, deadline = b"", time.monotonic() + WAIT
    while wanted not in got:
        ready = select.select([fd], [], [], max(0, deadline - time.monotonic()))[0]
        more = os.read(fd, 4096) if ready else b""
        assert more, (wanted, got)
        got += more
    return got


class Case(unittest.TestCase):
    def start(self, *words: str, terminal: int | None = None) -> Child:
        end = subprocess.PIPE if terminal is None else terminal
        session = [] if terminal is None else ["setsid", "--ctty"]
        child = subprocess.Popen([*session, *words], stdin=end, stdout=end, stderr=end)
        self.addCleanup(child.__exit__, None, None, None)
        self.addCleanup(child.kill)
        return child

    def listen(self, *words: str) -> tuple[Child, int]:
        child = self.start(*words)
        assert child.stderr
        line = read_until(child.stderr.fileno(), b"\n")
        found = re.search(rb"listening on .*:(\d+)", line)
        assert found, line
        return child, int(found[1])

    def terminal(self) -> tuple[int, int]:
        master, slave = os.openpty()
        termios.tcsetwinsize(master, (30, 100))
        self.addCleanup(os.close, master)
        self.addCleanup(os.close, slave)
        return master, slave

    def peer(self) -> tuple[socket.socket, str]:
        """A listener, and the stack that reaches it."""
        server = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        server.settimeout(WAIT)
        return server, f"tcp:127.0.0.1:{server.getsockname()[1]}"

    def accept(self, server: socket.socket) -> socket.socket:
        peer = self.enterContext(server.accept()[0])
        peer.settimeout(WAIT)
        return peer


class Exchange(Case):
    def pair(
        self, serves: list[str], calls: list[str], tls: bool, near: str, far: str
    ) -> tuple[Child, Child]:
        """A client that sends COBS frames from `near`, and a server that relays them to `far`."""
        above, below = (f"+{SERVER}", f"+{CLIENT}") if tls else ("", "")
        server, port = self.listen(*serves, f"tcp-listen:0,once{above}+cobs", far)
        return self.start(*calls, near, f"tcp:localhost:{port}{below}+cobs"), server

    def test_cobs_frames_cross_tls_both_ways(self) -> None:
        data = frames(300)
        for serves, calls in BOTH_WAYS:
            with self.subTest(serves=serves):
                client, server = self.pair(serves, calls, True, "-+len", "echo+len")
                got, said = client.communicate(data, WAIT)
                self.assertEqual((client.returncode, server.wait(WAIT)), (0, 0), said)
                self.assertTrue(got == data)

    def test_input_that_ends_inside_a_frame_is_a_cut_at_the_other_end(self) -> None:
        data = frames(20)
        for (serves, calls), tls in product(BOTH_WAYS, [False, True]):
            with self.subTest(serves=serves, tls=tls), ThreadPoolExecutor() as pool:
                ends = "stdin+len", "stdout+len"
                client, server = self.pair(serves, calls, tls, *ends)
                served = pool.submit(server.communicate, None, WAIT)
                client.communicate(data + b"\0\0\0\x09cut", WAIT)
                got, said = served.result()
                self.assertEqual((client.returncode, server.returncode), (1, 1), said)
                self.assertTrue(got == data)

    def test_a_sender_that_is_killed_between_frames_is_a_cut(self) -> None:
        # Wine's server keeps open the connections of a program that SIGKILL has ended.
        ways = [(FOREIGN, NATIVE)] if IS_WINDOWS else BOTH_WAYS
        for (serves, calls), tls in product(ways, [False, True]):
            with self.subTest(serves=serves, tls=tls):
                ends = "stdin+lines", "stdout+lines"
                client, server = self.pair(serves, calls, tls, *ends)
                assert client.stdin and server.stdout
                os.write(client.stdin.fileno(), b"whole\n")
                read_until(server.stdout.fileno(), b"whole\n")
                client.kill()
                self.assertEqual(server.wait(WAIT), 1)

    def test_a_service_relays_tls_from_its_file_and_stops_in_order(self) -> None:
        peer, stack = self.peer()
        lines = [
            "memory = '64M'",
            "control = 'service'",
            "[[relay]]",
            "name = 'gateway'",
            f"left = 'tcp-listen:0+{SERVER}+cobs'",
            f"right = '{stack}+lines'",
        ]
        # As Notepad may save it.
        Path("relays.toml").write_text("\r\n".join(lines), "utf-8-sig")
        service, port = self.listen(*FOREIGN, "serve", "relays.toml")
        client = self.start(*NATIVE, "-+lines", f"tcp:localhost:{port}+{CLIENT}+cobs")
        assert client.stdin
        os.write(client.stdin.fileno(), b"there\n")
        with self.accept(peer) as far:
            self.assertEqual(read_until(far.fileno(), b"\n"), b"there\n")
            listing = self.start(*FOREIGN, "ctl", "service", "list")
            self.assertIn(b"gateway", listing.communicate(None, WAIT)[0])
            far.sendall(b"back\n")
            far.shutdown(socket.SHUT_WR)
            self.assertEqual(client.communicate(None, WAIT), (b"back\n", b""))
        service.send_signal(signal.SIGINT)
        self.assertEqual((client.returncode, service.wait(WAIT)), (0, 0))


class Devices(Case):
    def port(self) -> tuple[int, int, str]:
        """A pseudo-terminal that stands for a serial port, and its name."""
        master, slave = self.terminal()
        if not IS_WINDOWS:
            return master, slave, os.ttyname(slave)
        link = os.path.join(os.environ["WINEPREFIX"], "dosdevices", "com33")
        if os.path.lexists(link):
            os.remove(link)
        os.symlink(os.ttyname(slave), link)
        self.addCleanup(os.remove, link)
        return master, slave, "COM33"

    def console(self, left: str, modules: str) -> tuple[Child, int, int, socket.socket]:
        """The command on a terminal, that terminal's master and slave, and its TCP peer."""
        (master, slave), (server, stack) = self.terminal(), self.peer()
        child = self.start(*FOREIGN, left, stack + modules, terminal=slave)
        return child, master, slave, self.accept(server)

    def assert_ends_in_order(self, child: Child, peer: socket.socket) -> None:
        self.assertEqual(peer.recv(1), b"")
        peer.close()
        self.assertEqual(child.wait(WAIT), 0)

    def test_a_serial_port_gets_its_speed_and_carries_every_byte(self) -> None:
        master, slave, name = self.port()
        before = termios.tcgetattr(slave)[4]
        server, port = self.listen(
            *FOREIGN, "tcp-listen:0", f"serial:{name},baud=57600"
        )
        data = bytes(range(256)) * 4 + b"end"
        for _ in range(2):
            with socket.create_connection(("127.0.0.1", port), WAIT) as caller:
                caller.sendall(data)
                self.assertEqual(read_until(master, b"end"), data)
                self.assertEqual(termios.tcgetattr(slave)[4], termios.B57600)
                os.write(master, data)
                self.assertEqual(read_until(caller.fileno(), b"end"), data)
        server.send_signal(signal.SIGINT)
        self.assertEqual(server.wait(WAIT), 0)
        self.assertEqual(termios.tcgetattr(slave)[4], before)

    def test_the_raw_console_sends_each_key_at_once_and_can_be_quit(self) -> None:
        child, master, _, peer = self.console("-,raw", "")
        peer.sendall("café".encode() + b"\xff>")
        self.assertIn("café".encode(), read_until(master, b">"))
        # Wine leaves the terminal to make signals of Ctrl-C and Ctrl-Z.
        for key in "aé\r" if IS_WINDOWS else "aé\r\x03\x1a":
            os.write(master, key.encode())
            self.assertEqual(read_until(peer.fileno(), key.encode()), key.encode())
        os.write(master, b"\x1dq")
        self.assert_ends_in_order(child, peer)

    def test_ctrl_c_ends_a_relay_in_order(self) -> None:
        child, master, slave, peer = self.console("-+lines", "+cobs")
        deadline = time.monotonic() + WAIT
        while IS_WINDOWS and termios.tcgetattr(slave)[3] & termios.ICANON:
            self.assertLess(time.monotonic(), deadline, "Wine never took the keyboard")
            time.sleep(0.05)
        os.write(master, b"hi\r")
        self.assertEqual(read_until(peer.fileno(), b"\0"), b"\x03hi\0")
        os.write(master, b"\x03")
        self.assert_ends_in_order(child, peer)

    def test_top_shows_a_connection(self) -> None:
        _, port = self.listen(*FOREIGN, "--control=ctl", "tcp-listen:0+cobs", "echo")
        self.enterContext(socket.create_connection(("127.0.0.1", port), WAIT))
        master, slave = self.terminal()
        top = self.start(*FOREIGN, "top", "ctl", terminal=slave)
        read_until(master, b"cobs")
        os.write(master, b"q")
        while top.poll() is None:
            if select.select([master], [], [], 0.1)[0]:
                os.read(master, 65536)
        self.assertEqual(top.returncode, 0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        request = (
            "openssl req -x509 -days 1 -nodes -subj /CN=localhost -keyout server.key"
            " -out server.pem -newkey ec -pkeyopt ec_paramgen_curve:P-256"
            " -addext subjectAltName=DNS:localhost,IP:127.0.0.1"
            " -addext basicConstraints=CA:FALSE"
        )
        subprocess.run(request.split(), capture_output=True, check=True)
        # Wine's own processes keep the streams of whatever starts them.
        pipe, null = subprocess.PIPE, subprocess.DEVNULL
        words = [*FOREIGN, "stdin", "stdout"]
        with subprocess.Popen(words, stdin=pipe, stdout=pipe, stderr=null) as first:
            assert first.stdin and first.stdout
            os.write(first.stdin.fileno(), b"ready")
            read_until(first.stdout.fileno(), b"ready")
            unittest.main()
