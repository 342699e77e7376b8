//! `ws`.

use std::time::Duration;

use crate::modules::WebSocketOptions;
use crate::stack::{Args, Entry, Layer, Opt, Registry, UsageError};

pub(super) fn register(registry: &mut Registry) {
    let options = [
        Opt::text(
            "path",
            "/PATH",
            "What a client asks for (/ unless given), or all that a server serves",
        ),
        Opt::flag("text", "Send text, unless a message came in as binary"),
        Opt::text("protocol", "LIST", "Subprotocols, best first: v2:v1"),
        Opt::text("header", "NAME:VALUE", "A header to send; may be repeated").repeated(),
        Opt::text(
            "origin",
            "URL",
            "A site whose pages may call a server, or * for any; may be repeated. A client sends it",
        )
        .repeated(),
        Opt::flag("deflate", "Compress messages, if the peer agrees"),
        Opt::time(
            "ping",
            "Ping this often, and fail after three with no answer",
        ),
        Opt::time(
            "linger",
            "Once one direction has ended, the silence in the other before Close is sent (in the \
             command, --linger unless given)",
        )
        .default("1s"),
        Opt::role(),
        Opt::max(),
    ];
    let entry = Entry::module("ws", "WebSocket: one message is one message", check);
    registry.add(
        (options.into_iter().fold(entry, Entry::option))
            .details(
                "A server on a listener, and otherwise a client. A server refuses every web page \
                 that origin does not list. No Close, or one with a code other than 1000 or 1001, \
                 is a failure.",
            )
            .example("tcp:example.org:443+tls+ws,path=/feed,text")
            .example("tcp-listen:8080+ws,origin=https://example.org"),
    );
}

fn check(args: &Args) -> Result<Layer, UsageError> {
    let linger: Duration = args.value("linger")?;
    let mut options = (WebSocketOptions::new().linger(linger).answer_time(linger))
        .text(args.flag("text"))
        .deflate(args.flag("deflate"))
        .ping(args.get("ping")?);
    options = args.get("max")?.into_iter().fold(options, |o, n| o.max(n));
    // Each is tried as it is added, so that a mistake is shown where it was made.
    let tried = |key, options: WebSocketOptions| match options.server() {
        Ok(_) => Ok(options),
        Err(error) => Err(args.error(key, error.to_string())),
    };
    let path = args.get::<String>("path")?;
    if let Some(path) = &path {
        options = tried("path", options.path(path))?;
    }
    if let Some(list) = args.get::<String>("protocol")? {
        let names = list.split([':', ',']).map(str::trim);
        options = tried("protocol", options.protocols(names))?;
    }
    for header in args.all::<String>("header")? {
        let (name, value) = header.split_once(':').ok_or_else(|| {
            args.error("header", "a header is a name, a colon and a value")
                .with_hint("write header='Name: value'")
        })?;
        options = tried("header", options.header(name, value.trim()))?;
    }
    let origins = args.all::<String>("origin")?;
    for origin in &origins {
        options = tried("origin", options.origin(origin))?;
    }
    if args.is_server()? {
        let can_match =
            |origin: &&String| origin.contains("://") || ["*", "null"].contains(&&***origin);
        if let Some(origin) = origins.iter().find(|origin| !can_match(origin)) {
            let error = args.error("origin", format!("no browser would send `{origin}`"));
            return Err(error.with_hint(format!("write origin=https://{origin}")));
        }
        return Ok(Layer::module(move || options.server()));
    }
    if origins.len() > 1 {
        return Err(args.error("origin", "a client has only one `origin`"));
    }
    let (host, path) = (host(args), path.unwrap_or("/".into()));
    Ok(Layer::module(move || options.client(&host, &path)))
}

/// What goes in the Host header.
fn host(args: &Args) -> String {
    let (host, port) = (args.peer.as_ref()).map_or(("localhost", 80), |(h, port)| (h, *port));
    match (host.contains(':'), port) {
        (false, 80 | 443) => host.into(),
        (false, _) => format!("{host}:{port}"),
        (true, 80 | 443) => format!("[{host}]"),
        (true, _) => format!("[{host}]:{port}"),
    }
}
