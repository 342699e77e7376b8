//! Errors that say what happened and what to try.

use std::fmt;
use std::sync::Arc;

use putnext_core::{Error, ErrorKind};
use rustls::server::VerifierBuilderError;
use rustls::{AlertDescription as Alert, CertificateError as Certificate};

const TRUST_IT: &str = "give that very certificate as `ca`, or its fingerprint as `pin`";

/// Our own reasons to refuse a certificate. Each reads on from "the peer's certificate".
#[derive(Debug)]
pub(super) enum Refusal {
    /// The certificate is not the pinned one, and has this fingerprint.
    NotPinned(Vec<u8>),
    KeyNotProved,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotPinned(found) => {
                f.write_str("is not the pinned one: it is sha256:")?;
                found.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
            }
            Self::KeyNotProved => f.write_str(
                "has a key that did not sign the handshake, or is of a kind that is not supported, \
                 such as RSA of under 2048 bits",
            ),
        }
    }
}

impl std::error::Error for Refusal {}

impl From<Refusal> for rustls::Error {
    fn from(refusal: Refusal) -> Self {
        Certificate::Other(rustls::OtherError(Arc::new(refusal))).into()
    }
}

pub(super) fn unusable_trust(error: VerifierBuilderError) -> Error {
    super::misuse(match error {
        VerifierBuilderError::InvalidCrl(why) => format!(
            "a revocation list cannot be used ({why:?}): it must be of version 2, which `openssl \
             ca -gencrl` makes only if its configuration sets `crlnumber`"
        ),
        other => other.to_string(),
    })
}

pub(super) fn failure(error: &rustls::Error, is_server: bool) -> Error {
    let peer = if is_server { "client" } else { "server" };
    let text = match error {
        rustls::Error::InvalidCertificate(why) => {
            format!("the {peer}'s certificate {}", bad_certificate(why))
        }
        rustls::Error::AlertReceived(alert) => {
            format!("the {peer} {} ({alert:?})", refusal(*alert, is_server))
        }
        rustls::Error::NoCertificatesPresented => {
            format!("the {peer} sent no certificate: give it `cert` and `key`")
        }
        rustls::Error::NoApplicationProtocol => {
            "the two ends have no application protocol in common: check `alpn`".into()
        }
        rustls::Error::PeerIncompatible(why) => format!(
            "the {peer} cannot agree on a version or cipher ({why:?}): it needs TLS 1.2 or later, \
             with ECDHE and AES-GCM or ChaCha20"
        ),
        rustls::Error::InappropriateHandshakeMessage {
            got_type: rustls::HandshakeType::ClientHello,
            ..
        } if !is_server => "the peer is a client too: one end needs role=server".into(),
        rustls::Error::DecryptError => "a record was damaged or forged on its way".into(),
        rustls::Error::EncryptError => {
            "the key has protected all the records that it safely can, and TLS 1.2 cannot change \
             keys: connect again, or use TLS 1.3"
                .into()
        }
        other => other.to_string(),
    };
    // Names in a certificate are the peer's text.
    Error::protocol(text.replace(char::is_control, "\u{fffd}")).with_source(error.clone())
}

pub(super) fn interrupted(why: &Error, has_heard: bool) -> Error {
    why.clone().context(match (why.kind(), has_heard) {
        (ErrorKind::TimedOut, false) => "the peer sent no handshake (check that it speaks TLS)",
        _ => "the handshake did not finish",
    })
}

fn bad_certificate(why: &Certificate) -> String {
    match why {
        Certificate::UnknownIssuer | Certificate::BadSignature => {
            "is not signed by a trusted authority: give its authority's certificate as `ca`".into()
        }
        Certificate::NotValidForNameContext { presented, .. } if presented.is_empty() => {
            "has no subject alternative name: make it with `-addext subjectAltName=DNS:NAME`, or \
             trust it by `pin`"
                .into()
        }
        Certificate::NotValidForName | Certificate::NotValidForNameContext { .. } => {
            format!("is for another name ({why}): set `name` to one that it bears")
        }
        Certificate::Expired | Certificate::ExpiredContext { .. } => {
            format!("has expired ({why}): renew it, or check this machine's clock")
        }
        Certificate::NotValidYet | Certificate::NotValidYetContext { .. } => {
            format!("is not valid yet ({why}): check this machine's clock")
        }
        Certificate::Revoked => "has been revoked".into(),
        Certificate::UnknownRevocationStatus => {
            "may have been revoked: `crl` needs a list from each authority in its chain".into()
        }
        Certificate::InvalidPurpose | Certificate::InvalidPurposeContext { .. } => {
            format!("is for another purpose ({why}): check its extendedKeyUsage")
        }
        Certificate::UnsupportedSignatureAlgorithmContext { .. }
        | Certificate::UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => {
            format!("is signed in a way that is not supported, such as with SHA-1: {TRUST_IT}")
        }
        Certificate::Other(other) => match other.0.downcast_ref() {
            Some(webpki::Error::CaUsedAsEndEntity) => {
                format!(
                    "is that of an authority, as plain `openssl req -x509` makes: have it signed \
                     again with basicConstraints=CA:FALSE, or {TRUST_IT}"
                )
            }
            Some(webpki::Error::UnsupportedCertVersion) => format!(
                "is of version 1, as plain `openssl x509 -req` makes: have it signed again with \
                 an extension such as subjectAltName, or {TRUST_IT}"
            ),
            Some(webpki::Error::UnsupportedCriticalExtension) => {
                format!("has a critical extension that is not supported: {TRUST_IT}")
            }
            Some(why) => format!("is not acceptable ({why}): {TRUST_IT}"),
            None => other.0.to_string(),
        },
        _ => format!("is not acceptable: {why}"),
    }
}

fn refusal(alert: Alert, is_server: bool) -> &'static str {
    match alert {
        Alert::CertificateRequired => "demands a certificate: give `cert` and `key`",
        Alert::UnknownCA => "does not trust our certificate's authority: check its `ca`",
        Alert::CertificateExpired => "says that our certificate has expired",
        Alert::BadCertificate
        | Alert::CertificateUnknown
        | Alert::UnsupportedCertificate
        | Alert::CertificateRevoked => "refused our certificate: check its names and authority",
        Alert::NoApplicationProtocol => "knows none of our application protocols: check `alpn`",
        Alert::UnrecognisedName => "does not serve that name: check `name`",
        Alert::ProtocolVersion => "speaks neither TLS 1.2 nor TLS 1.3",
        Alert::HandshakeFailure if !is_server => {
            "refused the handshake: it may want a client certificate, another `name` or an old cipher"
        }
        _ => "ended the connection with an alert",
    }
}
