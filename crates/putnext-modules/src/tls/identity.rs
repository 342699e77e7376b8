//! This end's certificates and keys, and a server's choice among them.

use std::sync::Arc;

use putnext_core::Result;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::ServerName;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use super::certificate::Certificate;
use super::misuse;
use super::pem::Pem;

#[derive(Clone, Debug)]
pub(super) struct Identity {
    pub chain: Pem,
    pub key: Pem,
}

impl Identity {
    /// rustls's own loading would refuse a certificate of version 1, which many peers take.
    pub(super) fn load(&self, provider: &CryptoProvider) -> Result<Arc<CertifiedKey>> {
        let Self { chain, key } = self;
        let certificates = chain.certificates()?;
        let own = Certificate::parse(&certificates[0])
            .map_err(|_| misuse(format!("the first certificate in {chain} is damaged")))?;
        let signer = key.key(provider)?;
        if signer.public_key().is_some_and(|public| public != own.key) {
            return Err(misuse(format!(
                "the key in {key} is not that of the first certificate in {chain}"
            )));
        }
        Ok(CertifiedKey::new(certificates, signer).into())
    }
}

/// Picks the first certificate for the name that the client asks for, or else the first of all.
/// Among those for one name, it passes over any whose kind of key the client does not know.
#[derive(Debug)]
pub(super) struct ByName(pub Vec<Arc<CertifiedKey>>);

impl ResolvesServerCert for ByName {
    fn resolve(&self, hello: ClientHello) -> Option<Arc<CertifiedKey>> {
        let name = hello.server_name().filter(|_| self.0.len() > 1);
        let name = name.and_then(|name| ServerName::try_from(name).ok());
        let named = name.and_then(|name| {
            self.0.iter().find(|one| {
                Certificate::parse(&one.cert[0]).is_ok_and(|own| own.check_name(&name).is_ok())
                    && one.key.choose_scheme(hello.signature_schemes()).is_some()
            })
        });
        named.or(self.0.first()).cloned()
    }
}
