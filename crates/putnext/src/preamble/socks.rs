//! SOCKS5 (RFC 1928), and its passwords (RFC 1929).

use std::net::IpAddr;

use super::talk::{Talk, or_abort};
use super::{Login, check_host, misuse};
use crate::{Error, Result, Stream};

const VERSION: u8 = 5;
const NO_LOGIN: u8 = 0;
const PASSWORD: u8 = 2;
const PASSWORD_VERSION: u8 = 1;
const CONNECT: u8 = 1;
const IPV4: u8 = 1;
const NAME: u8 = 3;
const IPV6: u8 = 4;

/// Asks the SOCKS5 proxy at the other end of `stream` for a connection to `host`, which the proxy
/// looks up.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> putnext::Result<()> {
/// # let (stream, proxy) = putnext::Stream::pipe();
/// # proxy.send(b"\x05\0\x05\0\0\x01\0\0\0\0\0\0SSH-2.0").await?;
/// putnext::preamble::socks(&stream, "example.org", 22, None).await?;
/// assert_eq!(stream.recv().await?.unwrap(), "SSH-2.0");
/// # Ok(())
/// # }
/// ```
pub async fn socks(stream: &Stream, host: &str, port: u16, login: Option<&Login>) -> Result<()> {
    check_host(host)?;
    let address = match host.parse() {
        Ok(IpAddr::V4(ip)) => [&[IPV4], &ip.octets()[..]].concat(),
        Ok(IpAddr::V6(ip)) => [&[IPV6], &ip.octets()[..]].concat(),
        Err(_) => [vec![NAME], counted(host.as_bytes())?].concat(),
    };
    let held = stream.exclusive().await?;
    let asking = async {
        let mut talk = Talk::new(&held, "the proxy");
        log_in(&mut talk, login).await?;
        let request = [&[VERSION, CONNECT, 0], &address[..], &port.to_be_bytes()];
        talk.say(request.concat()).await?;
        hear_outcome(talk, host, port).await
    };
    or_abort(&held, asking).await
}

async fn hear_outcome(mut talk: Talk<'_>, host: &str, port: u16) -> Result<()> {
    if let code @ 1.. = answer(&mut talk).await? {
        return Err(Error::protocol(format!(
            "the proxy did not connect to {host} port {port}: {} (reply {code})",
            meaning(code)
        )));
    }
    // The rest is the proxy's own address and port.
    let len = match talk.exactly(2).await?[..] {
        [_, IPV4] => 4,
        [_, IPV6] => 16,
        [_, NAME] => talk.exactly(1).await?[0].into(),
        ref other => return Err(talk.is_not("a SOCKS5 address", other)),
    };
    talk.exactly(len + 2).await.map(drop)
}

async fn log_in(talk: &mut Talk<'_>, login: Option<&Login>) -> Result<()> {
    let methods: &[u8] = match login {
        Some(_) => &[VERSION, 2, NO_LOGIN, PASSWORD],
        None => &[VERSION, 1, NO_LOGIN],
    };
    talk.say(methods).await?;
    let refusal = match (answer(talk).await?, login) {
        (NO_LOGIN, _) => return Ok(()),
        (PASSWORD, Some(Login { user, password })) => {
            let (user, password) = (counted(user.as_bytes())?, counted(password)?);
            (talk.say([vec![PASSWORD_VERSION], user, password].concat())).await?;
            match talk.exactly(2).await?[..] {
                [_, 0] => return Ok(()),
                _ => "the proxy refused the user's name or password",
            }
        }
        (_, Some(_)) => "the proxy refused us, or wants some login other than a password",
        (_, None) => "the proxy refused us without a login; give `user` and `password-file`",
    };
    Err(Error::protocol(refusal))
}

/// The byte that follows the version.
async fn answer(talk: &mut Talk<'_>) -> Result<u8> {
    match talk.exactly(1).await?[..] {
        [VERSION] => Ok(talk.exactly(1).await?[0]),
        ref other => Err(talk.is_not("SOCKS5", other)),
    }
}

fn counted(bytes: &[u8]) -> Result<Vec<u8>> {
    let too_long = |_| misuse("a SOCKS name or password has at most 255 bytes");
    Ok([&[u8::try_from(bytes.len()).map_err(too_long)?], bytes].concat())
}

fn meaning(code: u8) -> &'static str {
    match code {
        2 => "its rules do not allow that",
        3 => "the network is unreachable",
        4 => "the host is unreachable",
        5 => "the connection was refused",
        6 => "it timed out",
        7 => "it does not support connecting",
        8 => "it does not support that kind of address",
        _ => "it failed",
    }
}
