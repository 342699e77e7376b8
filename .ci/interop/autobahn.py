"""Runs the Autobahn suite against the command, as a server and as a client.

usage: autobahn.py PYTHON2 PUTNEXT FOLDER [CASE...]

PYTHON2 has the suite installed. A CASE is a pattern such as 6.*, and the default is all of them.
The reports are left in FOLDER. The cases of compression send 1,000 messages each, which is 11 GB for
each role; the environment variable MESSAGES gives another number.
"""

import json
import os
import socket
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

LOOPBACK = "127.0.0.1"
PASSES = {"OK", "NON-STRICT", "INFORMATIONAL"}
OPTIONS = "deflate"
# Left to itself, the suite's server listens on every address.
WSTEST = f"""
from twisted.internet import reactor
listen = reactor.listenTCP
reactor.listenTCP = lambda port, factory, *a, **k: listen(port, factory, interface="{LOOPBACK}")
from autobahntestsuite.case import Case12_X_X, Case13_X_X
for case in Case12_X_X + Case13_X_X:
    case.COUNT = {int(os.environ.get("MESSAGES", "1000"))}
from autobahntestsuite.wstest import run
run()
"""


def wstest(python: str, mode: str, spec: dict[str, object]) -> subprocess.Popen[bytes]:
    Path(f"{mode}.json").write_text(json.dumps(spec))
    command = [python, "-c", WSTEST, "-m", mode, "-s", f"{mode}.json", "--webport", "0"]
    with open(f"{mode}.log", "wb") as log:
        return subprocess.Popen(command, stdout=log, stderr=log)


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as listener:
        return int(listener.getsockname()[1])


def await_port(port: int) -> None:
    for _ in range(600):
        with socket.socket() as probe:
            if probe.connect_ex((LOOPBACK, port)) == 0:
                return
        time.sleep(0.1)
    sys.exit(f"nothing listens on port {port}")


def as_server(python: str, putnext: str, cases: list[str]) -> None:
    port = free_port()
    with open("server.log", "wb") as log:
        ours = subprocess.Popen([putnext, f"tcp-listen:{port}+ws,{OPTIONS}", "echo"], stderr=log)
    try:
        await_port(port)
        servers = [{"agent": "putnext", "url": f"ws://{LOOPBACK}:{port}"}]
        spec: dict[str, object] = {"outdir": "server", "servers": servers, "cases": cases}
        wstest(python, "fuzzingclient", spec).wait()
    finally:
        ours.kill()
        ours.wait()


def as_client(python: str, putnext: str, cases: list[str]) -> None:
    port = free_port()
    spec: dict[str, object] = {"outdir": "client", "url": f"ws://{LOOPBACK}:{port}", "cases": cases}
    theirs = wstest(python, "fuzzingserver", spec)

    def visit(path: str, other: str) -> bytes:
        command = [putnext, f"tcp:{LOOPBACK}:{port}+ws,{OPTIONS},path={path}", other]
        return subprocess.run(command, capture_output=True, timeout=1200, check=False).stdout

    try:
        await_port(port)
        for case in range(int(visit("/getCaseCount", "stdout"))):
            visit(f"/runCase?case={case + 1}&agent=putnext", "echo")
        visit("/updateReports?agent=putnext", "stdout")
    finally:
        theirs.kill()
        theirs.wait()


def has_passed(role: str) -> bool:
    results = json.loads(Path(role, "index.json").read_text())["putnext"]
    verdicts = {case: (one["behavior"], one["behaviorClose"]) for case, one in results.items()}
    failed = [case for case, both in verdicts.items() if not PASSES.issuperset(both)]
    counts = dict(Counter(behavior for behavior, _ in verdicts.values()))
    print(f"as a {role}: {len(results)} cases, {counts}; failed: {failed or 'none'}", flush=True)
    return bool(results) and not failed


def main(python: str, putnext: str, folder: str, *cases: str) -> bool:
    python, putnext = os.path.abspath(python), os.path.abspath(putnext)
    os.makedirs(folder, exist_ok=True)
    os.chdir(folder)
    outcomes = []
    for role, run in (("server", as_server), ("client", as_client)):
        Path(role, "index.json").unlink(missing_ok=True)
        run(python, putnext, list(cases) or ["*"])
        outcomes.append(has_passed(role))
    return all(outcomes)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
