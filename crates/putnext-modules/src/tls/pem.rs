//! Certificates, keys and revocation lists, read from PEM.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use putnext_core::{Error, Result};
use rustls::SignatureScheme;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use rustls::sign::SigningKey;

use super::misuse;

/// What to do about a file of any other form. Guessing the form would only give worse advice.
const CONVERT: &str = "Convert DER with `openssl x509 -inform der -in FILE` (or `pkey`, or `crl`), \
                       and PKCS#12 with `openssl pkcs12 -nodes -in FILE`";

#[derive(Clone)]
pub(super) enum Pem {
    Text(Vec<u8>),
    File(PathBuf),
}

impl Pem {
    /// There is at least one.
    pub(super) fn certificates(&self) -> Result<Vec<CertificateDer<'static>>> {
        self.all("certificate", &["CERTIFICATE", "X509 CERTIFICATE"])
    }

    pub(super) fn revocation_lists(&self) -> Result<Vec<CertificateRevocationListDer<'static>>> {
        self.all("revocation list", &["X509 CRL"])
    }

    pub(super) fn key(&self, provider: &CryptoProvider) -> Result<Arc<dyn SigningKey>> {
        let sections = self.sections()?;
        let section = sections.iter().find(|s| s.tag().ends_with("PRIVATE KEY"));
        let section = section.ok_or_else(|| self.lacks("private key", &sections))?;
        if section.tag().starts_with("ENCRYPTED") || section.headers().get("DEK-Info").is_some() {
            return Err(misuse(format!(
                "the key in {self} has a passphrase: remove it with `openssl pkey -in FILE`"
            )));
        }
        let der = section.contents().to_vec();
        let der = match section.tag() {
            "PRIVATE KEY" => PrivateKeyDer::Pkcs8(der.into()),
            "RSA PRIVATE KEY" => PrivateKeyDer::Pkcs1(der.into()),
            "EC PRIVATE KEY" => PrivateKeyDer::Sec1(der.into()),
            _ => return Err(self.unusable_key(provider)),
        };
        let signer = provider.key_provider.load_private_key(der);
        signer.map_err(|_| self.unusable_key(provider))
    }

    /// A provider does not list the keys that it can load, but it does those that it can verify.
    fn unusable_key(&self, provider: &CryptoProvider) -> Error {
        let known = provider.signature_verification_algorithms;
        let knows = |scheme| known.supported_schemes().contains(&scheme);
        let kinds = match knows(SignatureScheme::ML_DSA_65) {
            true => "RSA of 2048 to 8192 bits, ECDSA on P-256, P-384 or P-521, Ed25519 or ML-DSA",
            false => "RSA of 2048 to 4096 bits, ECDSA on P-256 or P-384, or Ed25519",
        };
        misuse(format!(
            "the key in {self} is damaged, or of a kind that is not supported: use {kinds}"
        ))
    }

    pub(super) fn read(&self) -> Result<Vec<u8>> {
        match self {
            Self::Text(text) => Ok(text.clone()),
            Self::File(path) => std::fs::read(path)
                .map_err(|error| Error::from(error).context(format_args!("cannot read {self}"))),
        }
    }

    /// A pipe, such as a shell's `<(...)`, gives its text only once.
    pub(super) fn can_be_reread(&self) -> bool {
        !matches!(self, Self::File(path) if !path.is_file())
    }

    fn all<T: From<Vec<u8>>>(&self, what: &str, tags: &[&str]) -> Result<Vec<T>> {
        let sections = self.sections()?.into_iter();
        let (wanted, others): (Vec<_>, Vec<_>) = sections.partition(|s| tags.contains(&s.tag()));
        let wanted = wanted.into_iter();
        let all: Vec<T> = wanted.map(|one| one.into_contents().into()).collect();
        match all.is_empty() {
            true => Err(self.lacks(what, &others)),
            false => Ok(all),
        }
    }

    fn sections(&self) -> Result<Vec<pem::Pem>> {
        let text = self.read()?;
        let damaged = |why: &dyn fmt::Display| misuse(format!("{self} is damaged: {why}"));
        let sections = pem::parse_many(&text).map_err(|error| match error {
            // Its own text would quote the file, which may hold a key.
            pem::PemError::InvalidHeader(_) => damaged(&"a section has an empty line in it"),
            other => damaged(&other),
        })?;
        // The library leaves out a section that was cut short, which would shorten a chain.
        if memchr::memmem::find_iter(&text, "-----BEGIN ").count() > sections.len() {
            return Err(damaged(&"a BEGIN line has no END line"));
        }
        Ok(sections)
    }

    fn lacks(&self, what: &str, others: &[pem::Pem]) -> Error {
        misuse(match others.first().map(pem::Pem::tag) {
            None => format!("{self} has no {what} in PEM form. {CONVERT}"),
            Some(tag) => format!(
                "{self} has a {tag:?} but no {what}: check that `cert`, `key` and `ca` each name \
                 the right file"
            ),
        })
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
