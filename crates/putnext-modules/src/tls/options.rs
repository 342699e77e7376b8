//! Certificates and settings, prepared once for many connections.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use putnext_core::{Error, ErrorKind, Result};
use rustls::client::UnbufferedClientConnection;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{UnbufferedServerConnection, WebPkiClientVerifier};
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use super::trusting::TrustAnyone;
use super::{Connection, Tls};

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
    identity: Option<(Pem, Pem)>,
    alpn: Vec<Vec<u8>>,
    unverified: bool,
}

/// What a client's connections share, such as the sessions that they can resume. Cheap to clone.
///
/// For anything that [`TlsOptions`] lacks, convert a [`rustls::ClientConfig`].
#[derive(Clone, Debug)]
pub struct TlsClient(Arc<ClientConfig>);

/// What a server's connections share. Cheap to clone.
///
/// For anything that [`TlsOptions`] lacks, convert a [`rustls::ServerConfig`].
#[derive(Clone, Debug)]
pub struct TlsServer(Arc<ServerConfig>);

impl TlsOptions {
    /// The defaults: a client trusts the system's roots, and a server asks for no certificate.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds authorities to trust. A client then trusts these alone, and a server demands a
    /// certificate that one of them has signed.
    pub fn ca(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.authorities.push(Pem::Text(pem.into()));
        self
    }

    /// [`ca`](Self::ca), from a file.
    pub fn ca_file(mut self, path: impl AsRef<Path>) -> Self {
        self.authorities.push(Pem::File(path.as_ref().into()));
        self
    }

    /// Sets this end's certificates, its own first, and its private key.
    pub fn identity(mut self, chain: impl Into<Vec<u8>>, key: impl Into<Vec<u8>>) -> Self {
        self.identity = Some((Pem::Text(chain.into()), Pem::Text(key.into())));
        self
    }

    /// [`identity`](Self::identity), from two files or twice the same.
    pub fn identity_files(mut self, chain: impl AsRef<Path>, key: impl AsRef<Path>) -> Self {
        let file = |path: &Path| Pem::File(path.into());
        self.identity = Some((file(chain.as_ref()), file(key.as_ref())));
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

    /// Reads the files, and makes a client.
    pub fn client(&self) -> Result<TlsClient> {
        let provider = provider();
        let builder = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .map_err(misuse)?;
        let builder = if self.unverified {
            let verifier = Arc::new(TrustAnyone(provider.signature_verification_algorithms));
            builder
                .dangerous()
                .with_custom_certificate_verifier(verifier)
        } else if self.authorities.is_empty() {
            builder.with_root_certificates(system_roots()?)
        } else {
            builder.with_root_certificates(self.roots()?)
        };
        let mut config = match &self.identity {
            Some((chain, key)) => builder
                .with_client_auth_cert(chain.certificates()?, key.key()?)
                .map_err(|error| bad_identity(&error, chain, key))?,
            None => builder.with_no_client_auth(),
        };
        config.alpn_protocols = self.protocols()?;
        Ok(config.into())
    }

    /// Reads the files, and makes a server. It needs an [`identity`](Self::identity).
    pub fn server(&self) -> Result<TlsServer> {
        let identity = self.identity.as_ref();
        let (chain, key) =
            identity.ok_or_else(|| misuse("a server needs a certificate and key"))?;
        let builder = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(misuse)?;
        let builder = if self.authorities.is_empty() {
            builder.with_no_client_auth()
        } else {
            let verifier =
                WebPkiClientVerifier::builder_with_provider(self.roots()?.into(), provider());
            builder.with_client_cert_verifier(verifier.build().map_err(misuse)?)
        };
        let mut config = builder
            .with_single_cert(chain.certificates()?, key.key()?)
            .map_err(|error| bad_identity(&error, chain, key))?;
        config.alpn_protocols = self.protocols()?;
        Ok(config.into())
    }

    fn roots(&self) -> Result<RootCertStore> {
        let mut roots = RootCertStore::empty();
        for pem in &self.authorities {
            for certificate in pem.certificates()? {
                let unusable = |error| misuse(format!("{pem} has an unusable authority: {error}"));
                roots.add(certificate).map_err(unusable)?;
            }
        }
        Ok(roots)
    }

    fn protocols(&self) -> Result<Vec<Vec<u8>>> {
        if self.alpn.iter().any(|p| !(1..=255).contains(&p.len())) {
            return Err(misuse("an application protocol has from 1 to 255 bytes"));
        }
        Ok(self.alpn.clone())
    }
}

impl TlsClient {
    /// The module for one connection to `name`: the host name or IP address that the server's
    /// certificate must bear.
    pub fn module(&self, name: &str) -> Result<Tls> {
        let checked = ServerName::try_from(name.to_owned())
            .map_err(|_| misuse(format!("{name:?} is neither a host name nor an IP address")))?;
        let client = UnbufferedClientConnection::new(self.0.clone(), checked).map_err(misuse)?;
        Ok(Tls::new(Connection::client(client, name.into())))
    }

    pub(super) fn shared() -> Result<&'static Self> {
        static SHARED: OnceLock<TlsClient> = OnceLock::new();
        match SHARED.get() {
            Some(client) => Ok(client),
            None => TlsOptions::new()
                .client()
                .map(|new| SHARED.get_or_init(|| new)),
        }
    }
}

impl TlsServer {
    /// The module for one connection.
    pub fn module(&self) -> Result<Tls> {
        let server = UnbufferedServerConnection::new(self.0.clone()).map_err(misuse)?;
        Ok(Tls::new(Connection::server(server)))
    }
}

macro_rules! from_config {
    ($ours:ty, $config:ty) => {
        impl From<Arc<$config>> for $ours {
            fn from(config: Arc<$config>) -> Self {
                Self(config)
            }
        }

        impl From<$config> for $ours {
            fn from(config: $config) -> Self {
                Self(config.into())
            }
        }
    };
}

from_config!(TlsClient, ClientConfig);
from_config!(TlsServer, ServerConfig);

#[derive(Clone)]
enum Pem {
    Text(Vec<u8>),
    File(PathBuf),
}

impl Pem {
    fn certificates(&self) -> Result<Vec<CertificateDer<'static>>> {
        let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&self.read()?).collect();
        all.ok().filter(|all| !all.is_empty()).ok_or_else(|| {
            misuse(format!(
                "{self} has no certificate in PEM form, from BEGIN CERTIFICATE to its END"
            ))
        })
    }

    fn key(&self) -> Result<PrivateKeyDer<'static>> {
        PrivateKeyDer::from_pem_slice(&self.read()?).map_err(|_| {
            misuse(format!(
                "{self} has no private key in PEM form; if it has a passphrase, remove that with \
                 `openssl pkey`"
            ))
        })
    }

    /// The text, without the byte-order mark that some editors put before its first line.
    fn read(&self) -> Result<Vec<u8>> {
        let text = match self {
            Self::Text(text) => text.clone(),
            Self::File(path) => std::fs::read(path)
                .map_err(|error| Error::from(error).context(format_args!("cannot read {self}")))?,
        };
        Ok(text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&text).into())
    }
}

impl fmt::Display for Pem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(_) => f.write_str("the text given"),
            Self::File(path) => write!(f, "{path:?}"),
        }
    }
}

/// Never shows the text, which may be a key.
impl fmt::Debug for Pem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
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

fn bad_identity(error: &rustls::Error, chain: &Pem, key: &Pem) -> Error {
    misuse(match error {
        rustls::Error::InconsistentKeys(_) => {
            format!("the key in {key} is not that of the first certificate in {chain}")
        }
        _ => format!("cannot use the certificate in {chain} with the key in {key}: {error}"),
    })
}

fn misuse(why: impl ToString) -> Error {
    Error::new(ErrorKind::Misuse, why.to_string())
}
