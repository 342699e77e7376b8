//! `tls`.

use std::path::PathBuf;
use std::time::Duration;

use crate::Result;
use crate::modules::rustls::pki_types::ServerName;
use crate::modules::{Tls, TlsOptions};
use crate::preamble::StartTls;
use crate::stack::{Args, Entry, Layer, Opt, Registry, UsageError};

/// A connection that starts this long after a file has changed gets the new one.
const REREAD: Duration = Duration::from_secs(1);

pub(super) fn register(registry: &mut Registry) {
    registry.add(entry());
}

fn entry() -> Entry {
    let summary = "Encrypts and authenticates, with TLS 1.2 or 1.3";
    let options = [
        Opt::path(
            "cert",
            "This end's certificates, its own first. A server may have several, and picks by name",
        )
        .repeated(),
        Opt::path("key", "The private key of each cert (in it unless given)").repeated(),
        Opt::path(
            "ca",
            "The only authorities to trust, or the peer's own certificate; a server then demands one",
        ),
        Opt::path("crl", "The revocation lists of the authorities in ca"),
        Opt::text(
            "pin",
            "sha256:HEX",
            "Trust only the certificate with this fingerprint, whatever its names and dates",
        ),
        Opt::text(
            "name",
            "HOST",
            "The name that the server must bear (the host connected to, unless given)",
        ),
        Opt::text(
            "alpn",
            "LIST",
            "Application protocols, best first: h2:http/1.1",
        ),
        Opt::choice(
            "start",
            &["smtp", "imap", "pop3", "postgres"],
            "Talk in the clear as far as STARTTLS; a server knows smtp and postgres",
        ),
        Opt::role(),
        Opt::choice(
            "eof",
            &["error", "ok"],
            "What a close with no close_notify is",
        )
        .default("error"),
        Opt::flag(
            "verify",
            "With =false, a client lets anyone pose as the server",
        )
        .default("true"),
    ];
    let entry = Entry::module("tls", summary, check);
    (options.into_iter().fold(entry, Entry::option))
        .details(
            "A server on a listener, and otherwise a client. A client checks the server against \
             the system's roots. Files are PEM, and are read again when they change.",
        )
        .example("tcp:example.org:443+tls")
        .example("tcp:mail.example.org:587+tls,start=smtp")
        .example("tcp-listen:8443+tls,cert=server.pem,key=server.key")
}

fn check(args: &Args) -> Result<Layer, UsageError> {
    let (options, adjust) = (options(args)?, args.hooks.adjust_tls.clone());
    let options = move || {
        adjust
            .iter()
            .fold(options, |options, adjust| adjust(options))
    };
    let allows_eof = args.value::<String>("eof")? == "ok";
    let start = args.get::<String>("start")?.map(|name| match &*name {
        "smtp" => StartTls::Smtp,
        "imap" => StartTls::Imap,
        "pop3" => StartTls::Pop3,
        _ => StartTls::Postgres,
    });
    if args.is_server()? {
        if let Some(key) = ["name", "verify"]
            .into_iter()
            .find(|&key| args.is_given(key))
        {
            let error = args.error(
                key,
                format!("`{key}` is for a client, and this is a server"),
            );
            return Err(error.with_hint("to check clients, give ca=PATH"));
        }
        if args.all::<PathBuf>("cert")?.is_empty() {
            let error = args.error("cert", "a tls server needs a certificate");
            return Err(error.with_hint("write tls,cert=PATH,key=PATH"));
        }
        if matches!(start, Some(StartTls::Imap | StartTls::Pop3)) {
            return Err(args.error("start", "a server can start only smtp or postgres"));
        }
        return Ok(Layer::prepared(move || {
            let server = options().server()?;
            let make = move || Ok(server.module()?.allow_eof(allows_eof));
            Ok(layer(start, true, make))
        }));
    }
    if args.all::<PathBuf>("cert")?.len() > 1 {
        return Err(args.error("cert", "a client has only one `cert`"));
    }
    let name = server_name(args)?;
    Ok(Layer::prepared(move || {
        let client = options().client()?;
        let make = move || Ok(client.module(&name)?.allow_eof(allows_eof));
        Ok(layer(start, false, make))
    }))
}

fn layer(
    start: Option<StartTls>,
    is_server: bool,
    make: impl Fn() -> Result<Tls> + Send + Sync + 'static,
) -> Layer {
    let Some(protocol) = start else {
        return Layer::module(make);
    };
    Layer::preamble(move |held| {
        let tls = make();
        async move {
            match is_server {
                true => protocol.accept(&held, tls?).await?,
                false => protocol.connect(&held, tls?).await?,
            }
            held.commit();
            Ok(())
        }
    })
}

fn options(args: &Args) -> Result<TlsOptions, UsageError> {
    let mut options = trust(args)?.reread(REREAD);
    let (certs, keys) = (args.all::<PathBuf>("cert")?, args.all::<PathBuf>("key")?);
    if keys.len() > certs.len() {
        return Err(args.error("key", "`key` needs `cert`"));
    }
    for (n, cert) in certs.iter().enumerate() {
        options = options.add_identity_files(cert, keys.get(n).unwrap_or(cert));
    }
    if let Some(list) = args.get::<String>("alpn")? {
        let protocols = list.split([':', ',']);
        if protocols.clone().any(|one| !(1..=255).contains(&one.len())) {
            return Err(args.error("alpn", "each protocol has from 1 to 255 bytes"));
        }
        options = options.alpn(protocols);
    }
    Ok(options)
}

fn trust(args: &Args) -> Result<TlsOptions, UsageError> {
    let mut options = TlsOptions::new().verify(args.flag("verify"));
    if let Some(key) = ["ca", "pin"].into_iter().find(|key| args.is_given(key))
        && !args.flag("verify")
    {
        let message = format!("`{key}` would be ignored with verify=false");
        return Err(args.error("verify", message));
    }
    if let Some(ca) = args.get::<PathBuf>("ca")? {
        options = options.ca_file(ca);
    }
    if let Some(crl) = args.get::<PathBuf>("crl")? {
        if !args.is_given("ca") {
            return Err(args.error("crl", "`crl` needs `ca`"));
        }
        options = options.crl_file(crl);
    }
    if let Some(pin) = args.get::<String>("pin")? {
        if args.is_given("ca") {
            return Err(args.error("ca", "`ca` would be ignored with `pin`"));
        }
        options = options.pin(fingerprint(&pin).ok_or_else(|| {
            args.error("pin", "`pin` takes sha256: and 64 hexadecimal digits")
                .with_hint("`openssl x509 -noout -fingerprint -sha256 -in FILE` gives them")
        })?);
    }
    Ok(options)
}

/// The digits may have colons between them, as OpenSSL and browsers show them.
fn fingerprint(text: &str) -> Option<[u8; 32]> {
    let text = text.to_ascii_lowercase();
    let digits = text.strip_prefix("sha256:")?.chars().filter(|&c| c != ':');
    let digits: Vec<u32> = digits.map(|c| c.to_digit(16)).collect::<Option<_>>()?;
    let byte = |n: usize| (digits[2 * n] << 4 | digits[2 * n + 1]) as u8;
    (digits.len() == 64).then(|| std::array::from_fn(byte))
}

fn server_name(args: &Args) -> Result<String, UsageError> {
    let name = match (args.get::<String>("name")?, args.peer_host()) {
        (Some(name), _) => name,
        (None, Some(host)) => host.into(),
        // An address is never sent to the server, and nothing will be checked against it.
        (None, None) if !args.flag("verify") || args.is_given("pin") => "0.0.0.0".into(),
        (None, None) => {
            let error = args.error("name", "a tls client needs the server's name");
            return Err(error.with_hint("write tls,name=HOST, or role=server for the other end"));
        }
    };
    match ServerName::try_from(&*name) {
        Ok(_) => Ok(name),
        Err(_) => Err(args.error("name", format!("`{name}` is not a host name or an address"))),
    }
}
