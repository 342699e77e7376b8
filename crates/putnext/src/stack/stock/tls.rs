//! `tls`.

use std::path::PathBuf;

use crate::modules::TlsOptions;
use crate::modules::rustls::pki_types::ServerName;
use crate::stack::{Args, Entry, Layer, Opt, Registry, UsageError};

pub(super) fn register(registry: &mut Registry) {
    let entry = Entry::module(
        "tls",
        "Encrypts and authenticates, with TLS 1.2 or 1.3",
        check,
    )
    .details(
        "A server on a listener, and otherwise a client. A client checks the server against \
             the system's roots. A connection cut with no close_notify is an error. Files are PEM.",
    )
    .option(Opt::path("cert", "This end's certificates, its own first"))
    .option(Opt::path("key", "Its private key (in cert unless given)"))
    .option(Opt::path(
        "ca",
        "The only authorities to trust; a server then demands a client certificate",
    ))
    .option(Opt::text(
        "name",
        "HOST",
        "The name that the server must bear (the driver's host unless given)",
    ))
    .option(Opt::text(
        "alpn",
        "LIST",
        "Application protocols, best first: h2:http/1.1",
    ))
    .option(Opt::choice(
        "role",
        &["client", "server"],
        "Which end this is",
    ))
    .option(
        Opt::flag(
            "verify",
            "With =false, a client lets anyone pose as the server",
        )
        .default("true"),
    )
    .example("tcp:example.org:443+tls")
    .example("tcp-listen:8443+tls,cert=server.pem,key=server.key");
    registry.add(entry);
}

fn check(args: &Args) -> Result<Layer, UsageError> {
    let options = options(args)?;
    let role = args.get::<String>("role")?;
    if role.map_or(args.is_listening(), |role| role == "server") {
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
        if !args.is_given("cert") {
            let error = args.error("cert", "a tls server needs a certificate");
            return Err(error.with_hint("write tls,cert=PATH,key=PATH"));
        }
        return Ok(Layer::prepared(move || {
            let server = options.server()?;
            Ok(Layer::module(move || server.module()))
        }));
    }
    let name = server_name(args)?;
    Ok(Layer::prepared(move || {
        let client = options.client()?;
        Ok(Layer::module(move || client.module(&name)))
    }))
}

fn options(args: &Args) -> Result<TlsOptions, UsageError> {
    let mut options = TlsOptions::new().verify(args.flag("verify"));
    if let Some(ca) = args.get::<PathBuf>("ca")? {
        if !args.flag("verify") {
            return Err(args.error("verify", "`ca` would be ignored with verify=false"));
        }
        options = options.ca_file(ca);
    }
    match (args.get::<PathBuf>("cert")?, args.get::<PathBuf>("key")?) {
        (Some(cert), key) => options = options.identity_files(&cert, key.as_ref().unwrap_or(&cert)),
        (None, Some(_)) => return Err(args.error("key", "`key` needs `cert`")),
        (None, None) => {}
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

fn server_name(args: &Args) -> Result<String, UsageError> {
    let name = match (args.get::<String>("name")?, args.peer_host()) {
        (Some(name), _) => name,
        (None, Some(host)) => host.into(),
        // An address is never sent to the server, and nothing will be checked against it.
        (None, None) if !args.flag("verify") => "0.0.0.0".into(),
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
