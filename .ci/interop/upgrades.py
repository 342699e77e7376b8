"""WebSocket, STARTTLS, proxies and routing, against programs that we did not write."""

import http.server
import os
import queue
import re
import shutil
import smtplib
import socket
import ssl
import subprocess
import tempfile
import threading
import time
import unittest
from collections.abc import Callable
from glob import glob
from pathlib import Path

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import SMTP, Envelope, Session
from tls import LENGTHS, PUTNEXT, SERVER, WAIT, Case, make_certificates, output, run, sample
from websockets.exceptions import ConnectionClosedError, InvalidStatus
from websockets.sync.client import connect
from websockets.sync.server import ServerConnection, serve
from websockets.typing import Origin, Subprotocol

LOOPBACK = "127.0.0.1"
CLIENT = "tls,ca=ca.pem"


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as listener:
        return int(listener.getsockname()[1])


def await_port(port: int) -> int:
    deadline = time.monotonic() + WAIT
    while True:
        try:
            socket.create_connection((LOOPBACK, port), WAIT).close()
            return port
        except ConnectionRefusedError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def server_context() -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain("server.pem", "server.key")
    return context


class Peers(Case):
    def websocket_server(self, handler: Callable[[ServerConnection], None], secure: bool) -> int:
        server = serve(handler, LOOPBACK, 0, ssl=server_context() if secure else None)
        threading.Thread(target=server.serve_forever).start()
        self.addCleanup(server.shutdown)
        return int(server.socket.getsockname()[1])


def answer_once(peer: ServerConnection) -> None:
    assert peer.request
    message = peer.recv(WAIT)
    peer.ping().wait(WAIT)
    peer.send(f"{peer.request.headers['Host']} {peer.request.path} {message!r}")


class WebSocket(Peers):
    def test_pythons_client_is_echoed_and_closes_cleanly(self) -> None:
        _, port = self.listen("tcp-listen:0+ws,deflate,protocol=b", "echo")
        url, protocols = f"ws://{LOOPBACK}:{port}", [Subprotocol("a"), Subprotocol("b")]
        for compression in ("deflate", None):
            with connect(url, subprotocols=protocols, compression=compression, proxy=None) as peer:
                self.assertEqual(peer.subprotocol, "b")
                self.assertEqual(len(peer.protocol.extensions), int(bool(compression)))
                messages: list[str | bytes] = ["", "h\xe9", *map(sample, LENGTHS)]
                for message in messages:
                    peer.send(message)
                    self.assertTrue(peer.recv(WAIT) == message)
                peer.send(["frag", "ments"])
                self.assertEqual(peer.recv(WAIT), "fragments")
                self.assertTrue(peer.ping().wait(WAIT))
            self.assertEqual(peer.close_code, 1000)
        with self.assertRaisesRegex(InvalidStatus, "403"):
            connect(url, origin=Origin("https://example.org"), proxy=None)

    def test_pythons_client_sees_a_cut(self) -> None:
        _, port = self.listen("tcp-listen:0+ws", "exec:sh -c 'echo part; exit 1'")
        with connect(f"ws://{LOOPBACK}:{port}", proxy=None) as peer:
            self.assertEqual(peer.recv(WAIT), b"part\n")
            with self.assertRaisesRegex(ConnectionClosedError, "1011"):
                peer.recv(WAIT)

    def test_pythons_server_replies_after_our_input_has_ended(self) -> None:
        port = self.websocket_server(answer_once, False)
        stack = f"tcp:localhost:{port}+ws,path=/a b,text,deflate"
        got = output(PUTNEXT, "--linger=1m", "-", stack, data=b"hi")
        self.assertEqual(got.decode(), f"localhost:{port} /a%20b 'hi'")
        port = self.websocket_server(lambda peer: peer.close(4000, "go away"), False)
        done = run(PUTNEXT, "--linger=1m", "-", f"tcp:localhost:{port}+ws")
        self.fails(done, b'4000: "go away"')

    def test_a_browser_is_served_only_from_a_listed_origin(self) -> None:
        reports: queue.Queue[str] = queue.Queue()
        page = ""

        class Site(http.server.BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                self.send_response_only(200)
                self.send_header("Content-Type", "text/html; charset=utf-8")
                self.end_headers()
                self.wfile.write(page.encode())
                if self.path.startswith("/report/"):
                    reports.put(self.path.removeprefix("/report/"))

        site = http.server.ThreadingHTTPServer((LOOPBACK, 0), Site)
        threading.Thread(target=site.serve_forever).start()
        self.addCleanup(site.server_close)
        self.addCleanup(site.shutdown)
        origin = f"http://{LOOPBACK}:{site.server_port}"
        _, ours = self.listen(f"tcp-listen:0+ws,deflate,origin={origin}", "echo")
        _, closed = self.listen("tcp-listen:0+ws", "echo")
        page = f"""<script>
            const talk = port => new Promise(done => {{
                const peer = new WebSocket(`ws://{LOOPBACK}:${{port}}`), seen = [];
                peer.binaryType = "arraybuffer";
                peer.onopen = () => ["h\xe9", new Uint8Array(300000)].forEach(m => peer.send(m));
                peer.onmessage = ({{data}}) =>
                    seen.push(data.byteLength ?? data == "h\xe9") == 2 && peer.close(1000);
                peer.onclose = end => done([peer.extensions, ...seen, end.code, end.wasClean]);
            }});
            Promise.all([{ours}, {closed}].map(talk)).then(all => fetch(`/report/${{all}}`));
        </script>"""
        # It can resolve no name, so it reaches nothing but the loopback address.
        rules = f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {LOOPBACK}"
        flags = "--headless --disable-gpu --no-proxy-server --user-data-dir=browser"
        # Chromium will not start as root with its sandbox.
        if os.geteuid() == 0:
            flags += " --no-sandbox"
        quiet = "--disable-background-networking --disable-component-update --no-first-run"
        command = ["chromium", *flags.split(), *quiet.split(), rules, origin]
        nowhere = subprocess.DEVNULL
        browser = subprocess.Popen(command, stdout=nowhere, stderr=nowhere)
        self.addCleanup(browser.wait, WAIT)
        self.addCleanup(browser.terminate)
        report = reports.get(timeout=3 * WAIT)
        self.assertEqual(report, "permessage-deflate,true,300000,1000,true,,1006,false")


class Proxies(Peers):
    def reaches_a_secure_websocket(self, proxy: str, refusal: bytes) -> None:
        port = self.websocket_server(answer_once, True)
        Path("password").write_text("secret\n")
        tunnel = f"{proxy},to=localhost:{port}"
        stack = f"{tunnel},user=me,password-file=password+{CLIENT}+ws,path=/feed"
        got = output(PUTNEXT, "--linger=1m", "-", stack, data=b"hi")
        self.assertEqual(got.decode(), f"localhost:{port} /feed b'hi'")
        self.fails(run(PUTNEXT, "-", tunnel), refusal)

    def test_tinyproxy(self) -> None:
        port = free_port()
        Path("proxy.conf").write_text(f"Port {port}\nListen {LOOPBACK}\nBasicAuth me secret\n")
        self.start("tinyproxy", "-d", "-c", "proxy.conf")
        self.reaches_a_secure_websocket(f"tcp:{LOOPBACK}:{await_port(port)}+connect", b" 407 ")

    def test_microsocks(self) -> None:
        port = free_port()
        self.start("microsocks", "-i", LOOPBACK, "-p", str(port), "-u", "me", "-P", "secret")
        self.reaches_a_secure_websocket(f"tcp:{LOOPBACK}:{await_port(port)}+socks", b"login")

    def test_haproxy_learns_the_real_caller(self) -> None:
        port = free_port()
        Path("haproxy.conf").write_text(
            f"frontend a\n mode http\n timeout client 60s\n bind {LOOPBACK}:{port} accept-proxy\n"
            ' http-request return status 200 content-type text/plain lf-string "<%ci:%cp %fp>"\n'
        )
        self.start("haproxy", "-db", "-f", "haproxy.conf")
        backend = f"tcp:{LOOPBACK}:{await_port(port)}"
        for version in ("v1", "v2"):
            _, door = self.listen("tcp-listen:0", f"{backend}+proxy,send={version}")
            with socket.create_connection((LOOPBACK, door), WAIT) as peer:
                peer.sendall(b"GET / HTTP/1.0\r\n\r\n")
                expected = f"<{LOOPBACK}:{peer.getsockname()[1]} {door}>"
                with peer.makefile() as reply:
                    self.assertIn(expected, reply.read())


class Mailbox:
    def __init__(self) -> None:
        self.mail: list[tuple[bool, object]] = []

    async def handle_DATA(self, _: SMTP, session: Session, envelope: Envelope) -> str:
        self.mail.append((session.ssl is not None, envelope.content))
        return "250 OK"


class Smtp(Case):
    def mail_server(self, context: ssl.SSLContext | None) -> tuple[Mailbox, str]:
        box, port = Mailbox(), free_port()
        server = Controller(box, LOOPBACK, port, ready_timeout=WAIT, tls_context=context)
        server.start()
        self.addCleanup(server.stop)
        return box, f"tcp:{LOOPBACK}:{port}"

    def test_a_plain_client_reaches_aiosmtpd_in_tls_or_not_at_all(self) -> None:
        box, server = self.mail_server(server_context())
        _, port = self.listen("tcp-listen:0", f"{server}+{CLIENT},start=smtp")
        with smtplib.SMTP(LOOPBACK, port, "client", WAIT) as client:
            client.sendmail("a@localhost", "b@localhost", "hello")
        self.assertEqual(box.mail, [(True, b"hello\r\n")])
        _, server = self.mail_server(None)
        self.fails(run(PUTNEXT, "-", f"{server}+{CLIENT},start=smtp"), b'STARTTLS: "454 ')

    def test_smtplib_and_s_client_must_start_tls_to_reach_a_plain_server(self) -> None:
        box, server = self.mail_server(None)
        _, port = self.listen(f"tcp-listen:0+{SERVER},start=smtp", server)
        with smtplib.SMTP(LOOPBACK, port, "client", WAIT) as client:
            with self.assertRaisesRegex(smtplib.SMTPSenderRefused, "530"):
                client.sendmail("a@localhost", "b@localhost", "in the clear")
            client.starttls(context=ssl.create_default_context(cafile="ca.pem"))
            client.sendmail("a@localhost", "b@localhost", "hello")
        self.assertEqual(box.mail, [(False, b"hello\r\n")])
        command = f"openssl s_client -quiet -starttls smtp -connect {LOOPBACK}:{port}"
        self.assertRegex(output(*command.split(), data=b"QUIT\r\n"), rb"^221 ")


class Postgres(Case):
    def test_psql_logs_in_through_each_end(self) -> None:
        programs = os.path.dirname(max(glob("/usr/lib/postgresql/*/bin/initdb")))
        home, port = tempfile.mkdtemp(), free_port()
        self.addCleanup(shutil.rmtree, home)
        Path(home, "password").write_text("secret")
        for name in ("server.pem", "server.key"):
            shutil.copy(name, home)
        # PostgreSQL will not run as root.
        owner = []
        if os.geteuid() == 0:
            output("chown", "-R", "nobody", home)
            owner = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"]
        owner += ["env", "-C", home]
        output(
            *owner,
            f"{programs}/initdb",
            *["-N", "-U", "me", "-A", "scram-sha-256", "--pwfile=password", "d"],
        )
        files = f"--ssl_cert_file={home}/server.pem --ssl_key_file={home}/server.key"
        settings = f"-D d -h {LOOPBACK} -p {port} -k {home} -l {files}"
        server = self.start(*owner, f"{programs}/postgres", *settings.split())
        self.addCleanup(server.wait, WAIT)
        self.addCleanup(server.terminate)
        assert server.stderr
        next(line for line in server.stderr if b"ready to accept" in line)

        def psql(door: int, mode: str) -> subprocess.CompletedProcess[bytes]:
            place = f"host={LOOPBACK} port={door} user=me password=secret dbname=postgres"
            query = "select ssl from pg_stat_ssl where pid = pg_backend_pid()"
            return run(f"{programs}/psql", "-XAtc", query, f"{place} sslmode={mode}")

        backend = f"tcp:{LOOPBACK}:{port}"
        _, door = self.listen("tcp-listen:0", f"{backend}+{CLIENT},start=postgres")
        for mode in ("prefer", "disable"):
            self.assertEqual(psql(door, mode).stdout, b"t\n")
        _, door = self.listen(f"tcp-listen:0+{SERVER},start=postgres", backend)
        self.assertEqual(psql(door, "verify-full sslrootcert=ca.pem").stdout, b"f\n")
        self.assertIn(b"this server needs TLS", psql(door, "disable").stderr)
        command = f"openssl s_client -brief -starttls postgres -connect {LOOPBACK}:{door}"
        self.assertIn(b"CONNECTION ESTABLISHED", run(*command.split()).stderr)


class Routes(Case):
    def test_ssh_curl_and_s_client_share_one_port(self) -> None:
        _, secure = self.listen(f"tcp-listen:0+{SERVER}", "exec:echo named")
        routes = [
            "ssh=exec:sh -c 'head -n 1 >banner'",
            "http=exec:printf 'HTTP/1.0 200 OK\\r\\n\\r\\nweb'",
            f"tls:a.localhost=tcp:{LOOPBACK}:{secure}",
        ]
        options = [f"--route={route}" for route in routes]
        relay = self.start(PUTNEXT, *options, "tcp-listen:0", "exec:echo other")
        assert relay.stderr
        port = re.findall(r":(\d+)$", relay.stderr.readline().decode())[0]
        run("ssh", "-F", "/dev/null", "-o", "BatchMode=yes", "-p", port, LOOPBACK)
        self.assertRegex(Path("banner").read_bytes(), rb"^SSH-2.0-OpenSSH.*\r\n$")
        self.assertEqual(output("curl", "-sS", "--noproxy", "*", f"{LOOPBACK}:{port}"), b"web")
        client = f"openssl s_client -quiet -connect {LOOPBACK}:{port} -servername".split()
        self.assertEqual(output(*client, "a.localhost"), b"named\n")
        self.assertIn(b"wrong version number", run(*client, "b.localhost").stderr)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.chdir(folder)
        make_certificates()
        unittest.main()
