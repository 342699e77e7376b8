//! Starting each relay, and reading what it has used.

use std::io::Write;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use tempfile::NamedTempFile;

pub(super) enum Contender {
    /// The command at its default settings, with these modules on the listener.
    Putnext(&'static str),
    /// The same, with `--memory`.
    Budgeted(&'static str),
    /// The same, with `--threads 1`.
    OneThread,
    /// On one thread, with these lines in its global section and its defaults.
    Haproxy(&'static str, &'static str),
    Socat,
    /// `copy_bidirectional` on one thread, with buffers of this many KiB.
    Tokio(&'static str),
}

/// A relay's process, which is ended when this is dropped.
pub(super) struct Relay {
    child: Child,
    address: SocketAddr,
    _config: Option<NamedTempFile>,
}

impl Contender {
    pub(super) fn is_installed(&self) -> bool {
        let mut command = self.command();
        let quiet = command.stdout(Stdio::null()).stderr(Stdio::null());
        quiet.arg("-V").status().is_ok()
    }

    pub(super) fn start(&self, backend: &TcpListener) -> Relay {
        let to = backend.local_addr().unwrap();
        let from = super::backend().local_addr().unwrap();
        let (mut command, mut config) = (self.command(), NamedTempFile::new().unwrap());
        match self {
            Self::Putnext(modules) | Self::Budgeted(modules) => {
                command.args(matches!(self, Self::Budgeted(_)).then_some("--memory=1G"));
                command.args([format!("tcp-listen:{from}{modules}"), format!("tcp:{to}")])
            }
            Self::OneThread => {
                let stacks = [format!("tcp-listen:{from}"), format!("tcp:{to}")];
                command.arg("--threads=1").args(stacks)
            }
            Self::Haproxy(global, defaults) => {
                let text = format!(
                    "global\n nbthread 1\n maxconn 2100\n {global}\n\
                     defaults\n mode tcp\n timeout connect 5s\n timeout client 1h\n \
                     timeout server 1h\n {defaults}\n\
                     listen relay\n bind {from}\n server backend {to}\n"
                );
                config.write_all(text.as_bytes()).unwrap();
                command.args(["-db", "-f"]).arg(config.path())
            }
            Self::Socat => command.args([
                "-b65536".into(),
                format!(
                    "TCP-LISTEN:{},bind={},reuseaddr,nodelay",
                    from.port(),
                    from.ip()
                ),
                format!("TCP:{to},nodelay"),
            ]),
            Self::Tokio(kib) => command.args(["--relay", &from.to_string(), &to.to_string(), kib]),
        };
        Relay::start(command, from, Some(config))
    }

    fn command(&self) -> Command {
        match self {
            Self::Putnext(_) | Self::Budgeted(_) | Self::OneThread => putnext(),
            Self::Haproxy(..) => Command::new("haproxy"),
            Self::Socat => Command::new("socat"),
            Self::Tokio(_) => Command::new(std::env::current_exe().unwrap()),
        }
    }
}

/// The command that was built beside this program.
pub(super) fn putnext() -> Command {
    Command::new(std::env::current_exe().unwrap().with_file_name("putnext"))
}

impl Relay {
    /// `address` is where `command` will listen.
    pub(super) fn start(
        mut command: Command,
        address: SocketAddr,
        config: Option<NamedTempFile>,
    ) -> Self {
        Self {
            child: command.stderr(Stdio::null()).spawn().unwrap(),
            address,
            _config: config,
        }
    }

    /// How many thousands of the `count` things that `work` does take a second of the relay's time.
    pub(super) fn thousands_a_second(&self, count: usize, work: impl FnOnce()) -> f64 {
        let before = self.cpu_time();
        work();
        count as f64 / 1e3 / (self.cpu_time() - before).as_secs_f64()
    }

    pub(super) fn connect(&self) -> TcpStream {
        let attempts = (0..1000).map(|_| {
            let pause = |_: &_| std::thread::sleep(Duration::from_millis(10));
            TcpStream::connect(self.address).inspect_err(pause)
        });
        attempts.flatten().next().expect("the relay did not start")
    }

    /// User and system time, over all its threads.
    pub(super) fn cpu_time(&self) -> Duration {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap();
        let nanos = threads.map(|thread| {
            let text = std::fs::read_to_string(thread.unwrap().path().join("schedstat")).unwrap();
            text.split(' ').next().unwrap().parse::<u64>().unwrap()
        });
        Duration::from_nanos(nanos.sum())
    }

    /// Resident memory, apart from code and other files.
    pub(super) fn resident_kib(&self) -> f64 {
        let path = format!("/proc/{}/smaps_rollup", self.child.id());
        let text = std::fs::read_to_string(path).unwrap();
        let line = text
            .lines()
            .find_map(|line| line.strip_prefix("Anonymous:"));
        let figure = line.unwrap().split_whitespace().next();
        figure.unwrap().parse().unwrap()
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
