//! Whom TLS trusts, and certificates as people have them.

use std::time::Duration;

use putnext::modules::{GetTlsInfo, TlsOptions, TlsServer};
use putnext::{Error, Stream};
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, KeyPair, date_time_ymd};

use crate::tls::{Authority, assert_says, connect};

/// A certificate like that of plain `openssl req -x509`: an authority, with only a common name.
fn self_signed(change: impl FnOnce(&mut CertificateParams)) -> (String, TlsOptions) {
    let (mut params, key) = (CertificateParams::default(), KeyPair::generate().unwrap());
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "Box");
    change(&mut params);
    let pem = params.self_signed(&key).unwrap().pem();
    (
        pem.clone(),
        TlsOptions::new().identity(pem, key.serialize_pem()),
    )
}

/// The two streams, or the error of whichever end refused the other.
async fn meet(client: &TlsOptions, name: &str, server: &TlsServer) -> Result<[Stream; 2], Error> {
    let client = client.client()?.module(name)?;
    let (a, b) = connect(client, server.module()?).await;
    Ok([a?, b?])
}

async fn presented(client: &TlsOptions, name: &str, server: &TlsServer) -> Vec<u8> {
    let [stream, _] = meet(client, name, server).await.unwrap();
    let info = stream.ioctl(GetTlsInfo).await.unwrap();
    info.peer_certificates[0].clone()
}

#[tokio::test(start_paused = true)]
async fn a_servers_own_certificate_is_trusted_for_its_name_and_dates() {
    type Change = fn(&mut CertificateParams);
    let with_other_name: Change =
        |p| p.subject_alt_names = vec![rcgen::SanType::DnsName("other".try_into().unwrap())];
    let cases: [(Change, &str, Option<&str>); 6] = [
        (|_| {}, "box", None),
        (|_| {}, "other", Some("is for another name")),
        (with_other_name, "other", None),
        (with_other_name, "box", Some("is for another name")),
        (
            |p| p.not_after = date_time_ymd(2001, 1, 1),
            "box",
            Some("has expired"),
        ),
        (
            |p| p.not_before = date_time_ymd(4000, 1, 1),
            "box",
            Some("not valid yet"),
        ),
    ];
    for (change, name, refusal) in cases {
        let (pem, server) = self_signed(change);
        let met = meet(&TlsOptions::new().ca(pem), name, &server.server().unwrap()).await;
        match refusal {
            None => drop(met.unwrap()),
            Some(words) => assert_says(&met.unwrap_err(), words),
        }
    }
    let (stranger, server) = (self_signed(|_| {}).0, self_signed(|_| {}).1);
    let client = TlsOptions::new().ca(stranger);
    let met = meet(&client, "box", &server.server().unwrap()).await;
    assert_says(&met.unwrap_err(), "that very certificate");
}

#[tokio::test(start_paused = true)]
async fn a_server_takes_only_the_listed_clients() {
    let [(ours, server), (friend, known), (_, unknown)] = [(); 3].map(|()| self_signed(|_| {}));
    let server = server.ca(friend).server().unwrap();
    meet(&known.ca(ours.clone()), "box", &server).await.unwrap();
    let met = meet(&unknown.ca(ours), "box", &server).await;
    assert_says(&met.unwrap_err(), "the client's certificate");
}

#[tokio::test(start_paused = true)]
async fn a_pin_overrides_names_and_dates_and_a_refusal_gives_the_fingerprint() {
    let (_, server) = self_signed(|p| p.not_after = date_time_ymd(2001, 1, 1));
    let server = server.server().unwrap();
    let wrong = TlsOptions::new().verify(false).pin([0; 32]);
    let text = meet(&wrong, "a", &server).await.unwrap_err().to_string();
    let hex = text.split_once("sha256:").unwrap().1;
    let pin = std::array::from_fn(|n| u8::from_str_radix(&hex[2 * n..][..2], 16).unwrap());
    let pinned = TlsOptions::new().pin(pin);
    meet(&pinned, "a", &server).await.unwrap();

    let demanding = self_signed(|_| {}).1.pin(pin).server().unwrap();
    let other = self_signed(|_| {}).1.verify(false);
    let met = meet(&other, "a", &demanding).await;
    assert_says(&met.unwrap_err(), "not the pinned one");
}

#[tokio::test(start_paused = true)]
async fn a_server_picks_its_certificate_by_name_or_else_the_first() {
    let authority = Authority::new();
    let issued = ["a.test", "b.test", "*.c.test"].map(|name| authority.issue(name));
    let server = issued.iter().fold(TlsOptions::new(), |all, (cert, key)| {
        all.add_identity(cert.pem(), key.serialize_pem())
    });
    let (client, server) = (TlsOptions::new().verify(false), server.server().unwrap());
    for (name, n) in [("B.test", 1), ("x.c.test", 2), ("z.test", 0), ("::1", 0)] {
        assert_eq!(presented(&client, name, &server).await, **issued[n].0.der());
    }
}

#[tokio::test(start_paused = true)]
async fn changed_files_are_taken_up_and_bad_ones_leave_the_old_in_use() {
    let (authority, dir) = (Authority::new(), tempfile::tempdir().unwrap());
    let (cert, key) = (dir.path().join("cert"), dir.path().join("key"));
    let [old, new] = ["test"; 2].map(|name| authority.issue(name));
    std::fs::write(&cert, old.0.pem()).unwrap();
    std::fs::write(&key, old.1.serialize_pem()).unwrap();
    let options = TlsOptions::new().identity_files(&cert, &key);
    let fixed = options.server().unwrap();
    let server = options.reread(Duration::ZERO).server().unwrap();
    let client = authority.trusting();

    std::fs::write(&cert, new.0.pem()).unwrap();
    let [_, stream] = meet(&client, "test", &server).await.unwrap();
    let warning = &stream.snapshot().faults.warnings()[0].clone();
    assert_says(warning, "keeping the old certificates: the key in");
    assert_eq!(presented(&client, "test", &server).await, **old.0.der());

    std::fs::write(&key, new.1.serialize_pem()).unwrap();
    assert_eq!(presented(&client, "test", &server).await, **new.0.der());
    assert_eq!(presented(&client, "test", &fixed).await, **old.0.der());
}

#[tokio::test(start_paused = true)]
async fn a_revoked_client_is_refused_even_if_it_is_listed() {
    let authority = Authority::new();
    let client = |serial: u64| {
        let (mut params, key) = (CertificateParams::default(), KeyPair::generate().unwrap());
        params.serial_number = Some(serial.into());
        let pem = params.signed_by(&key, &authority.0).unwrap().pem();
        let options = authority.trusting();
        (options.identity(pem.clone(), key.serialize_pem()), pem)
    };
    let list = rcgen::CertificateRevocationListParams {
        this_update: date_time_ymd(2020, 1, 1),
        next_update: date_time_ymd(2021, 1, 1),
        crl_number: 1.into(),
        issuing_distribution_point: None,
        revoked_certs: vec![rcgen::RevokedCertParams {
            serial_number: 7.into(),
            revocation_time: date_time_ymd(2020, 1, 1),
            reason_code: None,
            invalidity_date: None,
        }],
        key_identifier_method: rcgen::KeyIdMethod::Sha256,
    };
    let list = list.signed_by(&authority.0).unwrap().pem().unwrap();
    let (revoked, pem) = client(7);
    let server = authority.named("test").ca(authority.0.pem()).ca(pem);
    let server = server.crl(list).server().unwrap();
    meet(&client(8).0, "test", &server).await.unwrap();
    let met = meet(&revoked, "test", &server).await;
    let error = met.unwrap_err();
    assert_says(&error, "has been revoked");
    let source = std::error::Error::source(&error).unwrap().downcast_ref();
    let revoked = putnext::modules::rustls::CertificateError::Revoked;
    assert_eq!(
        source,
        Some(&putnext::modules::rustls::Error::from(revoked))
    );
}

#[tokio::test(start_paused = true)]
async fn files_joined_without_a_newline_are_both_read() {
    let (first, second) = (Authority::new(), Authority::new());
    let client = TlsOptions::new().ca(first.0.pem().trim_end().to_owned() + &second.0.pem());
    for authority in [first, second] {
        let (cert, key) = authority.issue("test");
        let both = cert.pem().trim_end().to_owned() + &key.serialize_pem();
        let server = TlsOptions::new().identity(both.clone(), both);
        let met = meet(&client, "test", &server.server().unwrap()).await;
        met.unwrap();
    }
}

#[test]
fn a_file_that_cannot_be_used_is_refused_in_words() {
    let (cert, key) = Authority::new().issue("test");
    let (chain, secret) = (cert.pem(), key.serialize_pem());
    let cut = chain.clone() + &chain[..100];
    let locked = secret.replace("PRIVATE KEY", "ENCRYPTED PRIVATE KEY");
    let odd = chain.replace("CERTIFICATE", "PRIVATE KEY");
    let cases: [(&[u8], &[u8], &str); 7] = [
        (cert.der(), secret.as_bytes(), "Convert DER with"),
        (chain.as_bytes(), &key.serialize_der(), "openssl pkcs12"),
        (
            secret.as_bytes(),
            secret.as_bytes(),
            r#""PRIVATE KEY" but no certificate"#,
        ),
        (
            chain.as_bytes(),
            chain.as_bytes(),
            r#""CERTIFICATE" but no private key"#,
        ),
        (cut.as_bytes(), secret.as_bytes(), "has no END line"),
        (chain.as_bytes(), locked.as_bytes(), "has a passphrase"),
        (chain.as_bytes(), odd.as_bytes(), "use RSA of 2048"),
    ];
    for (chain, key, words) in cases {
        let error = TlsOptions::new().identity(chain, key).server().unwrap_err();
        assert_says(&error, words);
        assert!(words.contains("passphrase") || !error.to_string().contains("passphrase"));
    }
}
