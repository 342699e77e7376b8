//! A `putnext` process under test.

use std::net::SocketAddr;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use crate::Result;

pub(crate) struct Relay {
    child: Child,
    pid: Pid,
    pub address: SocketAddr,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Usage {
    pub mib: f64,
    pub descriptors: usize,
}

impl Relay {
    pub(crate) async fn start(program: &Path, args: &[&str]) -> Result<Self> {
        let mut command = Command::new(program);
        command.arg("--max-connections=100000").args(args);
        let spawned = command.stderr(Stdio::piped()).kill_on_drop(true).spawn();
        let mut child = spawned.map_err(|error| format!("{}: {error}", program.display()))?;
        let mut lines = BufReader::new(child.stderr.take().ok_or("no standard error")?).lines();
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
        let pid = child
            .id()
            .and_then(|id| Pid::from_raw(id as i32))
            .ok_or("it has exited")?;
        Ok(Self {
            child,
            pid,
            address,
        })
    }

    pub(crate) fn usage(&self) -> Result<Usage> {
        let folder = Path::new("/proc").join(self.pid.as_raw_nonzero().to_string());
        let status = std::fs::read_to_string(folder.join("status"))?;
        let resident = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
        let kib: f64 = resident
            .ok_or("a relay has died")?
            .trim_end_matches("kB")
            .trim()
            .parse()?;
        Ok(Usage {
            mib: kib / 1024.0,
            descriptors: std::fs::read_dir(folder.join("fd"))?.count(),
        })
    }

    /// With no connection left, SIGTERM must give status 0.
    pub(crate) async fn stop(mut self) -> Result<()> {
        kill_process(self.pid, Signal::TERM)?;
        let status = tokio::time::timeout(Duration::from_secs(30), self.child.wait()).await??;
        match status.success() {
            true => Ok(()),
            false => Err(format!("after SIGTERM, a relay ended with {status}").into()),
        }
    }
}
