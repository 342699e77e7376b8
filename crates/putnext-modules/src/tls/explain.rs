//! Errors that say what happened and what to try.

use putnext_core::{Error, ErrorKind};
use rustls::{AlertDescription as Alert, CertificateError as Certificate};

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
        other => other.to_string(),
    };
    // Names in a certificate are the peer's text.
    Error::protocol(text.replace(char::is_control, "\u{fffd}"))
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
        Certificate::NotValidForName | Certificate::NotValidForNameContext { .. } => format!(
            "is for another name ({why}): set `name` to one of its subject alternative names"
        ),
        Certificate::Expired | Certificate::ExpiredContext { .. } => {
            format!("has expired ({why}): renew it, or check this machine's clock")
        }
        Certificate::NotValidYet | Certificate::NotValidYetContext { .. } => {
            format!("is not valid yet ({why}): check this machine's clock")
        }
        Certificate::Other(other) if other.to_string().contains("CaUsedAsEndEntity") => {
            "is that of an authority, which cannot also be a peer's: make it with \
             `-addext basicConstraints=CA:FALSE`"
                .into()
        }
        Certificate::Other(other) if other.to_string().contains("UnsupportedCertVersion") => {
            "is not X.509 version 3: make it with an extension such as subjectAltName".into()
        }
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
