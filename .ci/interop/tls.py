"""TLS, compression and the tunnel, against implementations that we did not write."""

import http.server
import os
import random
import re
import socket
import ssl
import subprocess
import tempfile
import threading
import time
import unittest
import zlib
from concurrent.futures import ThreadPoolExecutor

from OpenSSL import SSL

PUTNEXT = os.environ["PUTNEXT"]
WAIT = 60
LENGTHS = [0, 1, 16383, 16384, 16385, 65536, 700_000]
WINDOW_BITS = {"gzip": 31, "zlib": 15, "deflate": -15}
VERSIONS = [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3]
SERVER = "tls,cert=server.pem,key=server.key"


def sample(length: int) -> bytes:
    """Half noise and half text, so that both stored and compressed blocks appear."""
    noise = random.Random(length).randbytes(length // 2)
    return (noise + b"the quick brown fox\n" * length)[:length]


def run(*words: str, data: bytes = b"") -> subprocess.CompletedProcess[bytes]:
    return subprocess.run(
        words, input=data, capture_output=True, timeout=WAIT, check=False
    )


def output(*words: str, data: bytes = b"") -> bytes:
    done = run(*words, data=data)
    assert done.returncode == 0, (words, done.returncode, done.stderr)
    return done.stdout


def read_exactly(peer: socket.socket, length: int) -> bytes:
    data = bytearray()
    while len(data) < length and (part := peer.recv(length - len(data))):
        data += part
    return bytes(data)


def make_certificates() -> None:
    request = (
        "openssl req -x509 -days 1 -nodes -subj /CN={0} -keyout {0}.key -out {0}.pem"
    )
    curve = " -newkey ec -pkeyopt ec_paramgen_curve:P-256"
    signed = " -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE"
    names = " -addext subjectAltName=DNS:localhost,IP:127.0.0.1"
    output(*(request.format("ca") + curve).split())
    output(*(request.format("server") + " -newkey rsa:2048" + signed + names).split())
    output(*(request.format("client") + curve + signed).split())


class Case(unittest.TestCase):
    def start(self, *words: str) -> subprocess.Popen[bytes]:
        pipe = subprocess.PIPE
        child = subprocess.Popen(words, stdin=pipe, stdout=pipe, stderr=pipe)
        self.addCleanup(child.__exit__, None, None, None)
        self.addCleanup(child.kill)
        return child

    def listen(self, left: str, right: str) -> tuple[subprocess.Popen[bytes], int]:
        child = self.start(PUTNEXT, left, right)
        assert child.stderr
        line = child.stderr.readline()
        found = re.match(rb"listening on .*:(\d+)", line)
        assert found, line
        return child, int(found[1])

    def fails(self, done: subprocess.CompletedProcess[bytes], words: bytes) -> None:
        self.assertEqual(done.returncode, 1, done.stderr)
        self.assertIn(words, done.stderr)


class Compression(Case):
    def test_python_agrees_both_ways(self) -> None:
        for name, bits in WINDOW_BITS.items():
            for length in LENGTHS:
                with self.subTest(name=name, length=length):
                    data = sample(length)
                    ours = output(PUTNEXT, "stdin", f"stdout+{name}", data=data)
                    inflater = zlib.decompressobj(bits)
                    self.assertTrue(inflater.decompress(ours) == data)
                    self.assertTrue(inflater.eof and not inflater.unused_data)
                    deflater = zlib.compressobj(wbits=bits)
                    theirs = deflater.compress(data) + deflater.flush()
                    got = output(PUTNEXT, f"stdin+{name}", "stdout", data=theirs)
                    self.assertTrue(got == data)

    def test_gzip_agrees_at_every_level(self) -> None:
        data = sample(100_000)
        for level in range(10):
            ours = output(PUTNEXT, "stdin", f"stdout+gzip,level={level}", data=data)
            self.assertTrue(output("gzip", "-d", data=ours) == data)

    def test_members_with_file_names_are_read_in_turn(self) -> None:
        members = output("gzip", "-c", "ca.pem", "server.pem")
        both = output(PUTNEXT, "stdin+gzip", "stdout", data=members)
        self.assertEqual(both, output("cat", "ca.pem", "server.pem"))
        first = output(PUTNEXT, "stdin+gzip,single", "stdout", data=members)
        self.assertEqual(first, output("cat", "ca.pem"))
        cut = run(PUTNEXT, "stdin+gzip", "stdout", data=members[:-1])
        self.fails(cut, b"before the end of the compressed data")

    def test_each_byte_is_answered_without_waiting_for_more(self) -> None:
        _, port = self.listen("tcp-listen:0+zlib", "echo")
        deflater, inflater = zlib.compressobj(), zlib.decompressobj()
        with socket.create_connection(("127.0.0.1", port), WAIT) as peer:
            for byte in (b"a", b"b", b"c"):
                peer.sendall(
                    deflater.compress(byte) + deflater.flush(zlib.Z_SYNC_FLUSH)
                )
                while not (got := inflater.decompress(read_exactly(peer, 1))):
                    pass
                self.assertEqual(got, byte)


class Tls(Case):
    def test_python_client_with_a_certificate_echoes_and_unwraps(self) -> None:
        _, port = self.listen(f"tcp-listen:0+{SERVER},ca=ca.pem,alpn=h2:b", "echo")
        for version in VERSIONS:
            context = ssl.create_default_context(cafile="ca.pem")
            context.maximum_version = version
            context.set_alpn_protocols(["a", "b"])
            context.load_cert_chain("client.pem", "client.key")
            plain = socket.create_connection(("127.0.0.1", port), WAIT)
            with context.wrap_socket(plain, server_hostname="localhost") as peer:
                self.assertEqual(peer.selected_alpn_protocol(), "b")
                for length in LENGTHS[:-1]:
                    peer.sendall(sample(length))
                    self.assertTrue(read_exactly(peer, length) == sample(length))
                self.assertEqual(peer.unwrap().recv(1), b"")

    def with_python_server(
        self, version: ssl.TLSVersion, data: bytes, is_polite: bool, more: str = ""
    ) -> subprocess.CompletedProcess[bytes]:
        """The server reads to our close_notify, and only then echoes."""
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.maximum_version = version
        context.load_cert_chain("server.pem", "server.key")
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.settimeout(WAIT)
            stack = f"tcp:localhost:{listener.getsockname()[1]}+tls,ca=ca.pem{more}"
            with ThreadPoolExecutor() as pool:
                client = pool.submit(run, PUTNEXT, "-", stack, data=data)
                plain, _ = listener.accept()
                plain.settimeout(WAIT)
                with context.wrap_socket(
                    plain, server_side=True, suppress_ragged_eofs=False
                ) as peer:
                    peer.sendall(read_exactly(peer, len(data) + 1))
                    if is_polite:
                        peer.unwrap()
                return client.result()

    def test_python_server_replies_after_our_half_close(self) -> None:
        for version in VERSIONS:
            for length in LENGTHS:
                with self.subTest(version=version, length=length):
                    done = self.with_python_server(version, sample(length), True)
                    self.assertEqual(done.returncode, 0, done.stderr)
                    self.assertTrue(done.stdout == sample(length))

    def test_a_cut_without_close_notify_fails_after_the_data(self) -> None:
        done = self.with_python_server(VERSIONS[1], b"some", False)
        self.fails(done, b"no close_notify")
        self.assertEqual(done.stdout, b"some")
        done = self.with_python_server(VERSIONS[1], b"some", False, ",eof=ok")
        self.assertEqual((done.returncode, done.stdout), (0, b"some"), done.stderr)

    def test_s_client_reads_a_file_in_each_cipher(self) -> None:
        with open("data", "wb") as file:
            file.write(sample(700_000))
        _, port = self.listen(f"tcp-listen:0+{SERVER}", "file:data")
        client = f"openssl s_client -quiet -verify_return_error -CAfile ca.pem -connect 127.0.0.1:{port}"
        for choice in (
            "-ciphersuites TLS_AES_128_GCM_SHA256",
            "-ciphersuites TLS_CHACHA20_POLY1305_SHA256 -groups X448:P-256",
            "-tls1_2 -cipher ECDHE-RSA-AES256-GCM-SHA384",
        ):
            got = output(*client.split(), *choice.split())
            self.assertTrue(got == sample(700_000), choice)

    def test_s_server_checks_us_and_we_check_it(self) -> None:
        command = "openssl s_server -accept 127.0.0.1:0 -rev -cert server.pem -key server.key -CAfile ca.pem -Verify 1"
        server = self.start(*command.split())
        assert server.stdout
        ready = next(line for line in server.stdout if line.startswith(b"ACCEPT"))
        stack = f"tcp:{ready.split()[1].decode()}+tls"
        known = f"{stack},cert=client.pem,key=client.key"
        got = output(PUTNEXT, "-", f"{known},ca=ca.pem", data=b"hello\n")
        self.assertEqual(got, b"olleh\n")
        got = output("env", "SSL_CERT_FILE=ca.pem", PUTNEXT, "-", known, data=b"ab\n")
        self.assertEqual(got, b"ba\n")
        self.fails(run(PUTNEXT, "-", known), b"`ca`")
        self.fails(run(PUTNEXT, "-", f"{known},ca=ca.pem,name=other"), b"set `name`")
        self.fails(run(PUTNEXT, "-", f"{stack},ca=ca.pem"), b"demands a certificate")


class PostQuantum(Case):
    """pyOpenSSL brings an OpenSSL of its own, which is newer than most systems'."""

    def test_each_end_agrees_on_x25519mlkem768(self) -> None:
        _, port = self.listen(f"tcp-listen:0+{SERVER}", "echo")
        with socket.create_connection(("127.0.0.1", port)) as plain:
            peer = SSL.Connection(SSL.Context(SSL.TLS_METHOD), plain)
            peer.set_connect_state()
            peer.sendall(b"hello")
            self.assertEqual(peer.recv(5), b"hello")
            self.assertEqual(peer.get_group_name(), "X25519MLKEM768")

        context = SSL.Context(SSL.TLS_METHOD)
        context.use_certificate_file("server.pem")
        context.use_privatekey_file("server.key")
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.settimeout(WAIT)
            stack = f"tcp:localhost:{listener.getsockname()[1]}+tls,ca=ca.pem"
            self.start(PUTNEXT, stack, "echo")
            with listener.accept()[0] as plain:
                peer = SSL.Connection(context, plain)
                peer.set_accept_state()
                peer.sendall(b"hello")
                self.assertEqual(peer.recv(5), b"hello")
                self.assertEqual(peer.get_group_name(), "X25519MLKEM768")


class Certificates(Case):
    """Files as plain openssl commands make them."""

    EC = "-nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256"

    def openssl(self, command: str) -> bytes:
        return output("openssl", *command.split())

    def self_signed(self, name: str, key: str = EC) -> str:
        files = f"-keyout {name}.key -out {name}.pem"
        self.openssl(f"req -x509 {key} -subj /CN={name} {files}")
        return f"cert={name}.pem,key={name}.key"

    def s_server(self, name: str, more: str = "") -> str:
        command = f"openssl s_server -accept 127.0.0.1:0 -rev -cert {name}.pem -key {name}.key {more}"
        server = self.start(*command.split())
        assert server.stdout
        ready = next(line for line in server.stdout if line.startswith(b"ACCEPT"))
        return f"tcp:{ready.split()[1].decode()}+tls"

    def s_client(self, port: int, more: str) -> subprocess.CompletedProcess[bytes]:
        command = f"openssl s_client -ign_eof -connect 127.0.0.1:{port} {more}"
        return run(*command.split())

    def works(self, stack: str) -> None:
        self.assertEqual(output(PUTNEXT, "-", stack, data=b"ab\n"), b"ba\n")

    def test_a_self_signed_certificate_is_its_own_ca_or_is_pinned(self) -> None:
        self.self_signed("box")
        stack = self.s_server("box")
        self.works(f"{stack},ca=box.pem,name=box")
        self.fails(run(PUTNEXT, "-", f"{stack},ca=box.pem"), b"set `name`")
        shown = self.openssl("x509 -noout -fingerprint -sha256 -in box.pem")
        self.works(f"{stack},pin=sha256:{shown.decode().strip().split('=')[1]}")
        wrong = run(PUTNEXT, "-", f"{stack},pin=sha256:{'0' * 64}")
        self.fails(wrong, b"not the pinned one")

    def test_a_version_1_certificate_serves_at_either_end(self) -> None:
        self.openssl(f"req {self.EC} -subj /CN=old -keyout old.key -out old.csr")
        self.openssl("x509 -req -in old.csr -CA ca.pem -CAkey ca.key -out old.pem")
        if b"Version: 1" not in self.openssl("x509 -noout -text -in old.pem"):
            self.skipTest("this OpenSSL no longer makes version 1")
        _, port = self.listen("tcp-listen:0+tls,cert=old.pem,key=old.key", "exec:id")
        for version in ("-tls1_2", "-tls1_3"):
            got = self.s_client(port, f"{version} -CAfile ca.pem -verify_return_error")
            self.assertIn(b"uid=", got.stdout)
            stack = self.s_server("old", version)
            self.works(f"{stack},verify=false")
            self.works(f"{stack},ca=old.pem,name=old")
            self.fails(run(PUTNEXT, "-", f"{stack},ca=ca.pem"), b"is of version 1")
        stack = self.s_server("server", "-CAfile ca.pem -Verify 1 -verify_return_error")
        self.works(f"{stack},ca=ca.pem,cert=old.pem,key=old.key")

    def serves_at_either_end(self, name: str, key: str) -> None:
        own = self.self_signed(name, f"-nodes -newkey {key}")
        _, port = self.listen(f"tcp-listen:0+tls,{own}", "exec:id")
        got = self.s_client(port, f"-CAfile {name}.pem -verify_return_error")
        self.assertIn(b"uid=", got.stdout)
        stack = self.s_server(
            name, f"-CAfile {name}.pem -Verify 1 -verify_return_error"
        )
        self.works(f"{stack},ca={name}.pem,name={name},{own}")

    def test_an_ml_dsa_key_serves_at_either_end(self) -> None:
        if b"ML-DSA-65" not in self.openssl("list -signature-algorithms"):
            self.skipTest("ML-DSA needs OpenSSL 3.5")
        for size in (44, 65, 87):
            self.serves_at_either_end(f"dsa{size}", f"ML-DSA-{size}")

    def test_each_kind_of_key_works_or_is_refused_in_words(self) -> None:
        self.serves_at_either_end("ed", "ed25519")
        self.serves_at_either_end("p521", "ec -pkeyopt ec_paramgen_curve:P-521")
        for key in ("ed448", "rsa:1024"):
            own = self.self_signed("weak", f"-nodes -newkey {key}")
            refused = run(PUTNEXT, f"tcp-listen:0+tls,{own}", "echo")
            self.fails(refused, b"use RSA of 2048 to 8192")
        stack = self.s_server("weak", "-cipher DEFAULT@SECLEVEL=0")
        self.fails(run(PUTNEXT, "-", f"{stack},verify=false"), b"under 2048 bits")
        for command, words in (
            ("pkey -outform der", b"Convert DER"),
            ("pkcs12 -export -nocerts -passout pass:word", b"PKCS#12"),
            ("pkey -aes128 -passout pass:word", b"has a passphrase"),
            ("pkey -traditional -aes128 -passout pass:word", b"has a passphrase"),
        ):
            self.openssl(f"{command} -in client.key -out odd.key")
            stack = "tcp-listen:0+tls,cert=client.pem,key=odd.key"
            self.fails(run(PUTNEXT, stack, "echo"), words)

    def test_a_server_picks_by_name_and_takes_up_new_files(self) -> None:
        both = f"{self.self_signed('first')},{self.self_signed('second')}"
        _, port = self.listen(f"tcp-listen:0+tls,{both}", "exec:id")

        def presents(name: str, file: str) -> bool:
            shown = self.s_client(port, f"-servername {name}").stdout
            return output("cat", file) in shown

        self.assertTrue(presents("second", "second.pem"))
        self.assertTrue(presents("third", "first.pem"))
        self.self_signed("second")
        time.sleep(1.1)
        self.assertTrue(presents("second", "second.pem"))

    def test_a_client_that_openssl_has_revoked_is_refused(self) -> None:
        settings = "[ca]\ndefault_ca=a\n[a]\ndatabase=index\ncrlnumber=number\n"
        for name, text in (("ca.cnf", settings), ("index", ""), ("number", "01\n")):
            with open(name, "w") as file:
                file.write(text)
        ca = "ca -config ca.cnf -cert ca.pem -keyfile ca.key -md sha256"
        publish = f"{ca} -gencrl -crldays 1 -out ca.crl"
        self.openssl(publish)
        _, port = self.listen(f"tcp-listen:0+{SERVER},ca=ca.pem,crl=ca.crl", "exec:id")
        client = "-cert client.pem -key client.key"
        self.assertIn(b"uid=", self.s_client(port, client).stdout)
        self.openssl(f"{ca} -revoke client.pem")
        self.openssl(publish)
        time.sleep(1.1)
        self.assertIn(b"certificate revoked", self.s_client(port, client).stderr)

    def test_the_key_log_agrees_with_the_servers(self) -> None:
        stack = self.s_server("server", "-keylogfile theirs.log") + ",ca=ca.pem"
        done = run("env", "SSLKEYLOGFILE=ours.log", PUTNEXT, "-", stack, data=b"a\n")
        self.assertIn(b"writing TLS keys to ours.log", done.stderr)
        ours, theirs = (output("cat", f"{n}.log").split() for n in ("ours", "theirs"))
        self.assertTrue(ours and set(ours) <= set(theirs))


class Files(http.server.BaseHTTPRequestHandler):
    """Answers /N with a sample of N bytes."""

    def do_GET(self) -> None:
        self.send_response_only(200)
        self.end_headers()
        self.wfile.write(sample(int(self.path[1:])))


class Tunnel(Case):
    def test_curl_fetches_through_tls_and_yamux_and_again_after_a_restart(self) -> None:
        web = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Files)
        threading.Thread(target=web.serve_forever).start()
        self.addCleanup(web.server_close)
        self.addCleanup(web.shutdown)
        modules, site = f"+{SERVER},ca=ca.pem+yamux", f"tcp:127.0.0.1:{web.server_port}"
        far, port = self.listen(f"tcp-listen:0{modules}", site)
        client = "tls,ca=ca.pem,cert=client.pem,key=client.key"
        near, door = self.listen("tcp-listen:0", f"tcp:localhost:{port}+{client}+yamux")

        def fetches(length: int) -> bool:
            url = f"http://127.0.0.1:{door}/{length}"
            return output("curl", "-sS", "--noproxy", "*", url) == sample(length)

        with ThreadPoolExecutor(8) as pool:
            self.assertTrue(all(pool.map(fetches, [*LENGTHS, 3_000_000])))
        far.terminate()
        self.assertEqual(far.wait(WAIT), 0)
        self.listen(f"tcp-listen:{port}{modules}", site)
        self.assertTrue(fetches(100_000))
        near.terminate()
        self.assertEqual(near.wait(WAIT), 0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        make_certificates()
        unittest.main()
