//! The settings from which rustls's configurations are made.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use putnext_core::{Error, ErrorKind, Result};
use rustls::crypto::CryptoProvider;
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, KeyLogFile, RootCertStore, ServerConfig};

use super::identity::{ByName, Identity};
use super::pem::Pem;
use super::prepared::Config;
use super::trust::Trust;
use super::{TlsClient, TlsServer, misuse};

/// The settings from which a [`TlsClient`] or [`TlsServer`] is made. Certificates and keys are PEM.
///
/// ```no_run
/// # use putnext_modules::TlsOptions;
/// let server = TlsOptions::new()
///     .identity_files("server.pem", "server.key")
///     .ca_file("clients.pem")
///     .alpn(["h2", "http/1.1"])
///     .server()?;
/// let module = server.module()?;
/// # Ok::<(), putnext_core::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TlsOptions {
    authorities: Vec<Pem>,
    revoked: Vec<Pem>,
    pin: Option<[u8; 32]>,
    identities: Vec<Identity>,
    alpn: Vec<Vec<u8>>,
    unverified: bool,
    key_log: bool,
    reread: Option<Duration>,
}

impl TlsOptions {
    /// The defaults: a client trusts the system's roots, and a server asks for no certificate.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds authorities to trust. A client then trusts these alone, and a server demands a
    /// certificate that one of them has signed.
    ///
    /// The peer's own certificate may be among them, whoever signed it. Its dates and a server's
    /// name are still checked, and its common name counts if it has no alternative names.
    pub fn ca(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.authorities.push(Pem::Text(pem.into()));
        self
    }

    /// [`ca`](Self::ca), from a file.
    pub fn ca_file(mut self, path: impl AsRef<Path>) -> Self {
        self.authorities.push(Pem::File(path.as_ref().into()));
        self
    }

    /// Adds revocation lists. They must cover every authority in the peer's chain, or the peer is
    /// refused. A list that is past its date is still used.
    pub fn crl(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.revoked.push(Pem::Text(pem.into()));
        self
    }

    /// [`crl`](Self::crl), from a file.
    pub fn crl_file(mut self, path: impl AsRef<Path>) -> Self {
        self.revoked.push(Pem::File(path.as_ref().into()));
        self
    }

    /// Trusts only the certificate with this SHA-256 fingerprint, whatever its names and dates, in
    /// place of any authorities. A server then demands it of its clients.
    pub fn pin(mut self, sha256: [u8; 32]) -> Self {
        self.pin = Some(sha256);
        self
    }

    /// Sets this end's certificates, its own first, and its private key.
    pub fn identity(mut self, chain: impl Into<Vec<u8>>, key: impl Into<Vec<u8>>) -> Self {
        self.identities.clear();
        self.add_identity(chain, key)
    }

    /// [`identity`](Self::identity), from two files or twice the same.
    pub fn identity_files(mut self, chain: impl AsRef<Path>, key: impl AsRef<Path>) -> Self {
        self.identities.clear();
        self.add_identity_files(chain, key)
    }

    /// Adds one more [`identity`](Self::identity). A server picks the first that bears the name
    /// which the client asks for, or else the first of all. A client can have only one.
    pub fn add_identity(mut self, chain: impl Into<Vec<u8>>, key: impl Into<Vec<u8>>) -> Self {
        let (chain, key) = (Pem::Text(chain.into()), Pem::Text(key.into()));
        self.identities.push(Identity { chain, key });
        self
    }

    /// [`add_identity`](Self::add_identity), from two files or twice the same.
    pub fn add_identity_files(mut self, chain: impl AsRef<Path>, key: impl AsRef<Path>) -> Self {
        let [chain, key] = [chain.as_ref(), key.as_ref()].map(|path| Pem::File(path.into()));
        self.identities.push(Identity { chain, key });
        self
    }

    /// Sets the application protocols, best first.
    pub fn alpn<P: AsRef<[u8]>>(mut self, protocols: impl IntoIterator<Item = P>) -> Self {
        self.alpn = protocols.into_iter().map(|p| p.as_ref().into()).collect();
        self
    }

    /// Sets whether a client checks the server's certificate. **Without that, anyone on the path
    /// can pose as the server.** It has no effect on a server.
    pub fn verify(mut self, on: bool) -> Self {
        self.unverified = !on;
        self
    }

    /// Has the files read again as a module is made, if `period` has passed since they last were.
    /// If the new ones are bad the old are kept, and that module's stream gets a
    /// [warning](putnext_core::Faults::warnings). Nothing is read again if one of them is a pipe.
    pub fn reread(mut self, period: Duration) -> Self {
        self.reread = Some(period);
        self
    }

    /// Sets whether each connection's secrets are added to the file that the environment variable
    /// `SSLKEYLOGFILE` names, for Wireshark. **Whoever can read it can read the traffic.**
    pub fn key_log(mut self, on: bool) -> Self {
        self.key_log = on;
        self
    }

    /// Reads the files, and makes a client.
    pub fn client(&self) -> Result<TlsClient> {
        Config::new(self, Self::client_config).map(TlsClient)
    }

    /// Reads the files, and makes a server. It needs an [`identity`](Self::identity).
    pub fn server(&self) -> Result<TlsServer> {
        Config::new(self, Self::server_config).map(TlsServer)
    }

    pub(super) fn reread_period(&self) -> Option<Duration> {
        self.reread.filter(|_| self.texts().all(Pem::can_be_reread))
    }

    /// A number that changes when any file does.
    pub(super) fn digest(&self) -> Result<u64> {
        let mut hasher = DefaultHasher::new();
        for text in self.texts() {
            text.read()?.hash(&mut hasher);
        }
        Ok(hasher.finish())
    }

    fn texts(&self) -> impl Iterator<Item = &Pem> {
        let own = self
            .identities
            .iter()
            .flat_map(|one| [&one.chain, &one.key]);
        own.chain(&self.authorities).chain(&self.revoked)
    }

    fn client_config(&self) -> Result<ClientConfig> {
        let provider = provider();
        let trust = match self.unverified && self.pin.is_none() {
            true => Trust::Anyone,
            false => self.trust()?,
        };
        let builder = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .map_err(misuse)?
            .dangerous()
            .with_custom_certificate_verifier(trust.of_servers(&provider)?);
        let mut config = match &self.identities[..] {
            [] => builder.with_no_client_auth(),
            [one] => {
                let own = SingleCertAndKey::from(one.load(&provider)?);
                builder.with_client_cert_resolver(Arc::new(own))
            }
            _ => return Err(misuse("a client has only one certificate")),
        };
        config.alpn_protocols = self.protocols()?;
        if self.key_log {
            config.key_log = Arc::new(KeyLogFile::new());
        }
        Ok(config)
    }

    fn server_config(&self) -> Result<ServerConfig> {
        if self.identities.is_empty() {
            return Err(misuse("a server needs a certificate and key"));
        }
        let provider = provider();
        let builder = ServerConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .map_err(misuse)?;
        let builder = if self.pin.is_some() || !self.authorities.is_empty() {
            builder.with_client_cert_verifier(self.trust()?.of_clients(&provider)?)
        } else if self.revoked.is_empty() {
            builder.with_no_client_auth()
        } else {
            return Err(misuse("a revocation list needs its authority"));
        };
        let own = self.identities.iter().map(|one| one.load(&provider));
        let mut config = builder.with_cert_resolver(Arc::new(ByName(own.collect::<Result<_>>()?)));
        config.alpn_protocols = self.protocols()?;
        if self.key_log {
            config.key_log = Arc::new(KeyLogFile::new());
        }
        Ok(config)
    }

    fn trust(&self) -> Result<Trust> {
        if let Some(pin) = self.pin {
            return Ok(Trust::Pinned(pin));
        }
        let mut roots = match self.authorities.is_empty() {
            true => system_roots()?,
            false => RootCertStore::empty(),
        };
        let (mut listed, mut revoked) = (Vec::new(), Vec::new());
        for pem in &self.authorities {
            for certificate in pem.certificates()? {
                let unusable = |error| misuse(format!("{pem} has an unusable authority: {error}"));
                roots.add(certificate.clone()).map_err(unusable)?;
                listed.push(certificate);
            }
        }
        for pem in &self.revoked {
            revoked.extend(pem.revocation_lists()?);
        }
        Ok(Trust::Authorities {
            roots,
            listed,
            revoked,
        })
    }

    fn protocols(&self) -> Result<Vec<Vec<u8>>> {
        if self.alpn.iter().any(|p| !(1..=255).contains(&p.len())) {
            return Err(misuse("an application protocol has from 1 to 255 bytes"));
        }
        Ok(self.alpn.clone())
    }
}

/// The provider that the program has installed, or else ring.
#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds anywhere"
)]
fn provider() -> Arc<CryptoProvider> {
    let installed = CryptoProvider::get_default().cloned();
    installed.unwrap_or_else(|| rustls::crypto::ring::default_provider().into())
}

fn system_roots() -> Result<RootCertStore> {
    let found = rustls_native_certs::load_native_certs();
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(found.certs);
    if roots.is_empty() {
        let why = found.errors.first().map(|error| format!(" ({error})"));
        let text = format!(
            "the system has no root certificates{}: install ca-certificates, or give `ca`",
            why.unwrap_or_default()
        );
        return Err(Error::new(ErrorKind::NotFound, text));
    }
    Ok(roots)
}
