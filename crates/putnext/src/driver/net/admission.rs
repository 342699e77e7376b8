//! Who may call a listener, and how many times at once.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fmt;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ipnet::IpNet;

use crate::{Error, ErrorKind, Result};

/// The callers that a [`Tcp`](super::Tcp) or [`Udp`](super::Udp) listener takes. Clones count
/// connections together.
///
/// A listener's `accept` tells of a refusal with a [`Limit`](ErrorKind::Limit) error, and goes on.
///
/// ```
/// # use putnext::driver::{Admission, Tcp};
/// let neighbours = Admission::new().allow("10.0.0.0/8")?.allow("::1")?.max_per_address(4);
/// let tcp = Tcp::new().admission(neighbours);
/// # Ok::<(), putnext::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Admission {
    allowed: Vec<IpNet>,
    per_address: Option<(usize, Counts)>,
}

#[derive(Clone, Debug, Default)]
struct Counts(Arc<Mutex<HashMap<IpAddr, usize>>>);

/// Counts as one of an address's connections until it is dropped.
#[derive(Debug)]
pub(super) struct Ticket(Counts, IpAddr);

/// Why a caller was not admitted.
#[derive(Clone, Copy, Debug)]
pub(super) enum Refusal {
    NotAllowed,
    TooMany(usize),
}

impl Admission {
    /// Anyone, any number of times.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an address, or a network such as `192.0.2.0/24`, to those that may call. Once there is
    /// one, no others may. An IPv4 caller is matched as such, even on an IPv6 socket.
    pub fn allow(mut self, network: &str) -> Result<Self> {
        let bare = network.replace(['[', ']'], "");
        let one = |_| bare.parse().map(|ip: IpAddr| ip.to_canonical().into());
        self.allowed.push(bare.parse().or_else(one).map_err(|_| {
            let text = format!("`{network}` is not an IP address, or a network such as 10.0.0.0/8");
            Error::new(ErrorKind::Misuse, text)
        })?);
        Ok(self)
    }

    /// Sets how many connections one IP address may have at once.
    pub fn max_per_address(mut self, count: usize) -> Self {
        self.per_address = Some((count, Counts::default()));
        self
    }

    /// Goes on from the counts of `old`, so that its connections still count.
    #[cfg(feature = "stack")]
    pub(super) fn count_with(&mut self, old: &Self) {
        if let (Some((_, counts)), Some((_, old))) = (&mut self.per_address, &old.per_address) {
            *counts = old.clone();
        }
    }

    /// There is a ticket only if connections are counted. It is boxed to keep a driver small.
    pub(super) fn admit(&self, caller: IpAddr) -> Result<Option<Box<Ticket>>, Refusal> {
        let caller = caller.to_canonical();
        if !self.allowed.is_empty() && !self.allowed.iter().any(|net| net.contains(&caller)) {
            return Err(Refusal::NotAllowed);
        }
        let Some((most, counts)) = &self.per_address else {
            return Ok(None);
        };
        let mut open = counts.lock();
        if open.get(&caller).unwrap_or(&0) >= most {
            return Err(Refusal::TooMany(*most));
        }
        *open.entry(caller).or_default() += 1;
        Ok(Some(Box::new(Ticket(counts.clone(), caller))))
    }
}

impl Counts {
    fn lock(&self) -> MutexGuard<'_, HashMap<IpAddr, usize>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        match self.0.lock().entry(self.1) {
            Entry::Occupied(last) if *last.get() == 1 => _ = last.remove(),
            others => _ = others.and_modify(|count| *count -= 1),
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotAllowed => f.write_str("`allow` does not list its address"),
            Self::TooMany(most) => write!(f, "its address is at its `per-address` limit of {most}"),
        }
    }
}
