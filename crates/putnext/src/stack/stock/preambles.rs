//! `connect`, `socks` and `chat`.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use crate::preamble::{self, Chat, Login};
use crate::stack::{Args, Entry, Layer, Opt, Registry, UsageError, parse_bytes};
use crate::{Error, Exclusive, Result};

pub(super) fn register(registry: &mut Registry) {
    #[cfg(feature = "connect")]
    registry.add(
        proxy(
            "connect",
            "Goes through an HTTP proxy, then leaves the stack",
            |held, to| async move {
                preamble::connect(&held, &to.host, to.port, to.login.as_ref()).await
            },
        )
        .example("tcp:proxy:3128+connect,to=example.org:443+tls"),
    );
    registry.add(
        proxy(
            "socks",
            "Goes through a SOCKS5 proxy, then leaves the stack",
            |held, to| async move { preamble::socks(&held, &to.host, to.port, to.login.as_ref()).await },
        )
        .example("tcp:localhost:1080+socks,to=example.org:443+tls"),
    );
    registry.add(chat());
}

/// What to ask of a proxy.
struct Tunnel {
    host: String,
    port: u16,
    login: Option<Login>,
}

fn proxy<F: Future<Output = Result<()>> + Send + 'static>(
    name: &'static str,
    summary: &'static str,
    ask: fn(Exclusive, Arc<Tunnel>) -> F,
) -> Entry {
    Entry::module(name, summary, move |args| {
        let (host, port) = destination(args)?;
        args.lead_to(&host, port);
        let user = args.get::<String>("user")?;
        let file = args.get::<PathBuf>("password-file")?;
        if user.is_none() && file.is_some() {
            return Err(args.error("password-file", "`password-file` needs `user`"));
        }
        Ok(Layer::prepared(move || {
            let text = file.as_deref().map(read).transpose()?.unwrap_or_default();
            let login = user.map(|user| Login::new(user, without_line_end(&text)));
            let tunnel = Arc::new(Tunnel { host, port, login });
            Ok(Layer::preamble(move |held| ask(held, tunnel.clone())))
        }))
    })
    .details("The proxy looks the host up. Later modules, such as tls, take it for their peer.")
    .option(Opt::text(
        "to",
        "HOST:PORT",
        "Where the proxy is to connect",
    ))
    .option(Opt::text("user", "NAME", "Who to log in as"))
    .option(Opt::path("password-file", "A file with the password"))
}

fn destination(args: &Args) -> Result<(String, u16), UsageError> {
    let to = args.value::<String>("to")?;
    let place = to.rsplit_once(':').and_then(|(host, port)| {
        let bracketed = host.strip_prefix('[').and_then(|h| h.strip_suffix(']'));
        let host = bracketed.or((!host.contains(':')).then_some(host))?;
        preamble::is_host(host).then_some((host.into(), port.parse().ok()?))
    });
    place.ok_or_else(|| {
        args.error("to", format!("`{to}` is not a host and a port"))
            .with_hint("write to=example.org:443, or to=[::1]:443")
    })
}

fn chat() -> Entry {
    let summary = "Sends a command and waits for its answer, then leaves the stack";
    Entry::module("chat", summary, check_chat)
        .details(
            "The next module gets the very next byte, and may be another chat. TEXT may have \\r, \
             \\n, \\t, \\\\ and \\xHH.",
        )
        .option(Opt::text("send", "TEXT", "What to send first"))
        .option(Opt::path(
            "send-file",
            "A file to send, such as a password; send then takes the place of its line end",
        ))
        .option(Opt::text("expect", "TEXT", "What to wait for"))
        .option(
            Opt::text(
                "abort",
                "TEXT",
                "An answer that fails the connection; may be repeated",
            )
            .repeated(),
        )
        .option(Opt::time("timeout", "How long this may take").default("45s"))
        .example(r"tcp:localhost:2001+chat,send='ATD123\r',expect='CONNECT\r\n',abort=BUSY+hdlc")
}

fn check_chat(args: &Args) -> Result<Layer, UsageError> {
    let bytes = |key, text: String| {
        parse_bytes(&text).ok_or_else(|| {
            args.error(key, format!("`{key}` has a backslash that is no escape"))
                .with_hint(r"the escapes are \r, \n, \t, \xHH and, for a backslash, \x5c")
        })
    };
    let get = |key| args.get(key)?.map(|text| bytes(key, text)).transpose();
    let (send, expect) = (get("send")?, get("expect")?);
    let file = args.get::<PathBuf>("send-file")?;
    if expect.is_none() && args.is_given("abort") {
        return Err(args.error("abort", "`abort` needs `expect`"));
    }
    if send.is_none() && expect.is_none() && file.is_none() {
        return Err(args.error("send", "chat needs `send`, `send-file` or `expect`"));
    }
    let time = args.positive_time("timeout")?.into_iter();
    let mut chat = time.fold(Chat::new(), Chat::reply_time);
    chat = chat.expect(expect.unwrap_or_default());
    for abort in args.all("abort")? {
        chat = chat.abort(bytes("abort", abort)?);
    }
    Ok(Layer::prepared(move || {
        if let Some(text) = file.as_deref().map(read).transpose()? {
            chat = chat.send_secret(send.as_ref().map_or(&*text, |_| without_line_end(&text)));
        }
        let chat = Arc::new(chat.send(send.unwrap_or_default()));
        let layer = Layer::preamble(move |held| {
            let chat = chat.clone();
            async move { chat.run(&held).await }
        });
        // The chat keeps the time itself, since its error can say what was heard.
        Ok(layer.preamble_time(Duration::MAX))
    }))
}

/// A file, without the byte-order mark that some editors put first.
fn read(path: &Path) -> Result<Vec<u8>> {
    let text = std::fs::read(path)
        .map_err(|error| Error::from(error).context(format_args!("cannot read {path:?}")))?;
    Ok(text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&text).into())
}

/// The text without its line end, or any blank lines after that. Spaces before the line end stay,
/// since a password may end with one.
fn without_line_end(text: &[u8]) -> &[u8] {
    let end = text.trim_ascii_end().len();
    let spaces = text[end..]
        .iter()
        .take_while(|byte| !b"\r\n".contains(byte));
    &text[..end + spaces.count()]
}
