//! HTTP's CONNECT (RFC 9110, 9.3.6).

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;

use super::talk::{Talk, or_abort, quote};
use super::{Login, check_host, misuse};
use crate::{Error, Result, Stream};

const MAX_HEADERS: usize = 128;

/// Asks the HTTP proxy at the other end of `stream` for a tunnel to `host`, which the proxy looks up.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> putnext::Result<()> {
/// # let (stream, proxy) = putnext::Stream::pipe();
/// # proxy.send("HTTP/1.1 200 OK\r\n\r\nSSH-2.0").await?;
/// putnext::preamble::connect(&stream, "example.org", 22, None).await?;
/// assert_eq!(stream.recv().await?.unwrap(), "SSH-2.0");
/// # Ok(())
/// # }
/// ```
pub async fn connect(stream: &Stream, host: &str, port: u16, login: Option<&Login>) -> Result<()> {
    let request = request(host, port, login)?;
    let held = stream.exclusive().await?;
    let asking = async {
        let talk = Talk::new(&held, "the proxy");
        talk.say(request).await?;
        hear_answer(talk, host, port, login.is_some()).await
    };
    or_abort(&held, asking).await
}

async fn hear_answer(mut talk: Talk<'_>, host: &str, port: u16, has_login: bool) -> Result<()> {
    loop {
        // Anything else is refused at once, since its sender may be waiting for an answer.
        let is_wrong = |head: &[u8]| !head.iter().zip(b"HTTP/").all(|(a, b)| a == b);
        let is_whole = |head: &[u8]| head.ends_with(b"\n\r\n") || head.ends_with(b"\n\n");
        let head = talk.until(|head| is_whole(head) || is_wrong(head)).await?;
        let hint = match status(&head).ok_or_else(|| talk.is_not("HTTP", &head))? {
            200..=299 => return Ok(()),
            100 | 102..=199 => continue,
            407 if !has_login => "; give `user` and `password-file`",
            _ => "",
        };
        let words = quote(head.split(|&byte| byte == b'\n').next().unwrap_or_default());
        return Err(Error::protocol(format!(
            "the proxy refused to connect to {host} port {port}: {words}{hint}"
        )));
    }
}

fn request(host: &str, port: u16, login: Option<&Login>) -> Result<String> {
    check_host(host)?;
    let place = match host.contains(':') {
        true => format!("[{host}]:{port}"),
        false => format!("{host}:{port}"),
    };
    let mut request = format!("CONNECT {place} HTTP/1.1\r\nHost: {place}\r\n");
    if let Some(Login { user, password }) = login {
        if user.contains(':') {
            return Err(misuse("an HTTP user's name cannot have a colon"));
        }
        let both = BASE64.encode([user.as_bytes(), b":", password].concat());
        request += &format!("Proxy-Authorization: Basic {both}\r\n");
    }
    Ok(request + "\r\n")
}

fn status(head: &[u8]) -> Option<u16> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut response = httparse::Response::new(&mut headers);
    // No header matters here, so an odd one is no reason to fail.
    let mut config = httparse::ParserConfig::default();
    let parsed = (config.ignore_invalid_headers_in_responses(true))
        .allow_multiple_spaces_in_response_status_delimiters(true)
        .parse_response(&mut response, head);
    parsed.ok().filter(httparse::Status::is_complete)?;
    response.code
}
