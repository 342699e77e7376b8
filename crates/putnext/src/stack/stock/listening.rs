//! The options that listeners share.

use std::io;

use rustix::fd::OwnedFd;
use socket2::{SockAddr, Socket, Type};

use crate::driver::Admission;
use crate::stack::{Args, Entry, Opt, UsageError};
use crate::{Error, Result};

pub(super) fn with_admission(entry: Entry) -> Entry {
    let allow = "Only these addresses may call; may be repeated";
    let per_address = "The most connections that one address may have at once";
    entry
        .option(Opt::text("allow", "CIDR", allow).repeated())
        .option(Opt::number("per-address", per_address).range(1..=u32::MAX.into()))
}

pub(super) fn admission(args: &Args) -> Result<Admission, UsageError> {
    let limit = args.get("per-address")?.into_iter();
    let admission = limit.fold(Admission::new(), Admission::max_per_address);
    let networks = args.all::<String>("allow")?;
    let allowed = networks.iter().try_fold(admission, |it, net| it.allow(net));
    allowed.map_err(|error| args.error("allow", error.to_string()))
}

pub(super) fn fd() -> Opt {
    let help = "In place of the address, this inherited socket, as from systemd";
    Opt::number("fd", help).range(3..=i32::MAX as u64)
}

/// A listening socket that the process was started with.
pub(super) struct Inherited(i32, fn(i32) -> io::Result<OwnedFd>);

impl Inherited {
    pub(super) fn read(args: &Args) -> Result<Option<Self>, UsageError> {
        let Some(number) = args.get::<u32>("fd")? else {
            return Ok(None);
        };
        let refusal = || args.error("fd", "this program gives no descriptor to a stack");
        let take = args.hooks.take_descriptor.ok_or_else(refusal)?;
        Ok(Some(Self(number.cast_signed(), take)))
    }

    /// Takes the socket, which must be listening at an address that `is_wanted`.
    pub(super) fn take<T: From<Socket>>(
        &self,
        kind: &str,
        is_wanted: fn(&SockAddr) -> bool,
    ) -> Result<T> {
        let checked = (self.1)(self.0).map(Socket::from).and_then(|socket| {
            let listens = crate::driver::system::socket::is_listening(&socket)?;
            match listens && socket.r#type()? == Type::STREAM && is_wanted(&socket.local_addr()?) {
                true => Ok(socket.into()),
                false => Err(io::Error::other(format!(
                    "it is not a listening {kind} socket"
                ))),
            }
        });
        checked.map_err(|error| Error::from(error).context(format_args!("cannot use {self}")))
    }
}

impl std::fmt::Display for Inherited {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "descriptor {}", self.0)
    }
}
