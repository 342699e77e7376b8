//! `putnext serve` under test, and the folder that has its files.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tempfile::TempDir;
use tokio::time::timeout;
use tokio_rustls::rustls::ClientConfig;

use crate::Result;
use crate::client::trusting;
use crate::relay::{Log, Relay};

pub(crate) struct Folder(TempDir);

impl Folder {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self(TempDir::new()?))
    }

    /// Gives the file's path.
    pub(crate) fn write(&self, name: &str, text: &str) -> Result<String> {
        let path = self.0.path().join(name);
        std::fs::write(&path, text)?;
        Ok(path.display().to_string())
    }

    /// Makes a certificate. It gives its path, and the settings of a client that trusts no other.
    pub(crate) fn certificate(&self, name: &str) -> Result<(String, Arc<ClientConfig>)> {
        let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?;
        let certificate = rcgen::CertificateParams::new(["localhost".into()])?.self_signed(&key)?;
        let path = self.write(name, &(certificate.pem() + &key.serialize_pem()))?;
        Ok((path, trusting(certificate.into())?))
    }
}

/// Gives the addresses of the first `N` listeners.
pub(crate) async fn start<const N: usize>(
    program: &Path,
    file: &str,
) -> Result<(Relay, Log, [SocketAddr; N])> {
    let (relay, mut log) = Relay::spawn(program, &["serve", file])?;
    let mut addresses = [SocketAddr::from(([0; 4], 0)); N];
    for address in &mut addresses {
        let line = next_line(&mut log).await?;
        *address = line.split_once("listening on ").ok_or(&*line)?.1.parse()?;
    }
    Ok((relay, log, addresses))
}

pub(crate) async fn next_line(log: &mut Log) -> Result<String> {
    let line = timeout(Duration::from_secs(60), log.next_line()).await??;
    Ok(line.ok_or("the service has exited")?)
}

/// A table for a relay to `echo`.
pub(crate) fn echo(name: &str, left: &str) -> String {
    format!("[[relay]]\nname = {name:?}\nleft = {left:?}\nright = 'echo'\n")
}

/// A message as `len` writes it.
pub(crate) fn frame(payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes(), payload].concat()
}
