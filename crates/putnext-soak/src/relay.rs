//! A `putnext` process under test.

use std::net::SocketAddr;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use tokio::io::{AsyncBufReadExt, BufReader, Lines};
use tokio::process::{Child, ChildStderr, Command};

use crate::Result;

pub(crate) struct Relay {
    child: Child,
    pid: Pid,
}

pub(crate) type Log = Lines<BufReader<ChildStderr>>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Usage {
    pub mib: f64,
    pub peak_mib: f64,
    pub descriptors: usize,
}

impl Relay {
    pub(crate) async fn start(program: &Path, args: &[&str]) -> Result<(Self, SocketAddr)> {
        let (relay, mut lines) =
            Self::spawn(program, &[&["--max-connections=100000"], args].concat())?;
        let first = lines.next_line().await?.unwrap_or_default();
        let address = first
            .strip_prefix("listening on ")
            .ok_or(&*first)?
            .parse()?;
        tokio::spawn(async move {
            // The clients' own misdeeds cause these.
            let expected = ["reset", "left out", "timed out", "Broken pipe", "handshake"];
            while let Ok(Some(line)) = lines.next_line().await {
                if !expected.iter().any(|word| line.contains(word)) {
                    eprintln!("{line}");
                }
            }
        });
        Ok((relay, address))
    }

    pub(crate) fn spawn(program: &Path, args: &[&str]) -> Result<(Self, Log)> {
        let mut command = Command::new(program);
        let spawned = command
            .args(args)
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn();
        let mut child = spawned.map_err(|error| format!("{}: {error}", program.display()))?;
        let log = BufReader::new(child.stderr.take().ok_or("no standard error")?).lines();
        let pid = child.id().and_then(|id| Pid::from_raw(id as i32));
        let pid = pid.ok_or("it has exited")?;
        Ok((Self { child, pid }, log))
    }

    pub(crate) fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill_process(self.pid, signal)?)
    }

    pub(crate) fn usage(&self) -> Result<Usage> {
        let folder = Path::new("/proc").join(self.pid.as_raw_nonzero().to_string());
        let status = std::fs::read_to_string(folder.join("status"))?;
        let mib = |field: &str| -> Result<f64> {
            let line = status.lines().find_map(|line| line.strip_prefix(field));
            let kib = line
                .ok_or("a relay has died")?
                .trim_end_matches("kB")
                .trim();
            Ok(kib.parse::<f64>()? / 1024.0)
        };
        Ok(Usage {
            mib: mib("VmRSS:")?,
            peak_mib: mib("VmHWM:")?,
            descriptors: std::fs::read_dir(folder.join("fd"))?.count(),
        })
    }

    /// With no connection left, SIGTERM must give status 0.
    pub(crate) async fn stop(mut self) -> Result<()> {
        self.signal(Signal::TERM)?;
        let status = tokio::time::timeout(Duration::from_secs(30), self.child.wait()).await??;
        match status.success() {
            true => Ok(()),
            false => Err(format!("after SIGTERM, a relay ended with {status}").into()),
        }
    }
}
