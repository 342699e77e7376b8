//! TLS for the relay races: version 1.3 with AES-128-GCM, which is all that the client offers.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use tempfile::NamedTempFile;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{self, ClientConfig, ClientConnection, RootCertStore, ServerConfig};

/// A new certificate and its key, in one file.
pub(super) struct Identity(NamedTempFile);

impl Identity {
    pub(super) fn new() -> Self {
        let made = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
        let mut file = NamedTempFile::new().unwrap();
        write!(
            file,
            "{}{}",
            made.cert.pem(),
            made.signing_key.serialize_pem()
        )
        .unwrap();
        Self(file)
    }

    pub(super) fn path(&self) -> &str {
        self.0.path().to_str().unwrap()
    }

    /// Shakes hands with a server that has this identity.
    pub(super) fn connect(&self, mut socket: TcpStream) -> impl Read + Write + Send + use<> {
        let mut roots = RootCertStore::empty();
        roots
            .add(CertificateDer::from_pem_file(self.path()).unwrap())
            .unwrap();

        let config = ClientConfig::builder_with_provider(provider())
            .with_protocol_versions(&[&rustls::version::TLS13])
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth();
        let name = "localhost".try_into().unwrap();
        let mut session = ClientConnection::new(Arc::new(config), name).unwrap();
        socket.set_nodelay(true).unwrap();
        session.complete_io(&mut socket).unwrap();
        rustls::StreamOwned::new(session, socket)
    }
}

#[allow(
    deprecated,
    reason = "both sides of the race must use the same cryptography"
)]
fn provider() -> Arc<CryptoProvider> {
    let mut provider = ring::default_provider();
    provider.cipher_suites = vec![ring::cipher_suite::TLS13_AES_128_GCM_SHA256];
    Arc::new(provider)
}

pub(super) fn acceptor(pem: &str) -> TlsAcceptor {
    let chain = vec![CertificateDer::from_pem_file(pem).unwrap()];
    let config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth();
    let config = config.with_single_cert(chain, PrivateKeyDer::from_pem_file(pem).unwrap());
    Arc::new(config.unwrap()).into()
}
