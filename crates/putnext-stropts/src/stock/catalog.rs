//! The drivers and modules that have names.

use std::collections::BTreeMap;
use std::sync::{LazyLock, Mutex, MutexGuard};

use libc::EINVAL;
use putnext::Autopush;
use putnext::stack::Registry;
use putnext::{Error, ErrorKind, Stage};
use putnext_c::{Device, Library};

use super::Stock;
use crate::system::process;
use crate::system::reason::explain;
use crate::{Result, lock, stock};

pub(crate) const NAME_LIMIT: usize = 8;

/// Taken only under the library's lock. It is apart from that because `sad` reads it from inside
/// the engine.
static CATALOG: LazyLock<Mutex<Catalog>> = LazyLock::new(|| Mutex::new(Catalog::new()));

pub(crate) struct Catalog {
    libraries: Vec<Library>,
    registry: LazyLock<Registry>,
    /// By major number.
    pub autopush: BTreeMap<u32, Autopush<String>>,
    /// Who the process was at first.
    pub owner: libc::uid_t,
}

#[derive(Clone)]
pub(crate) enum Driver {
    Stock(Stock),
    Loaded(Device),
}

pub(crate) fn catalog() -> MutexGuard<'static, Catalog> {
    lock(&CATALOG)
}

impl Driver {
    pub(crate) fn major(&self) -> u32 {
        match self {
            Self::Stock(stock) => stock.major(),
            Self::Loaded(device) => device.major(),
        }
    }
}

impl Catalog {
    /// Its names hide those that were known before.
    pub(crate) fn add(&mut self, library: Library) {
        self.libraries.insert(0, library);
    }

    pub(crate) fn driver(&self, name: &str) -> Option<Driver> {
        let loaded = self.libraries.iter().find_map(|it| it.device(name).ok());
        (loaded.map(Driver::Loaded)).or_else(|| Stock::named(name).map(Driver::Stock))
    }

    pub(crate) fn has_major(&self, major: u32) -> bool {
        let loaded = self.libraries.iter().flat_map(Library::devices);
        let mut names = loaded.chain(Stock::ALL.map(|stock| stock.name().into()));
        names.any(|name| self.driver(&name).is_some_and(|it| it.major() == major))
    }

    pub(crate) fn has_module(&self, name: &str) -> bool {
        (self.libraries.iter().flat_map(Library::modules)).any(|known| known == name)
            || stock::module(name).is_some()
            || (self.registry.entries()).any(|entry| entry.name() == name && !entry.is_driver())
    }

    /// A module by its name, or one of putnext's by its part of a stack string.
    pub(crate) fn module(&self, text: &str) -> Result<Stage> {
        let loaded = self.libraries.iter().find_map(|it| it.module(text).ok());
        if let Some(module) = loaded.or_else(|| stock::module(text)) {
            return Ok(module);
        }
        let make = self.registry.check_module(text, false);
        let misuse = |usage: putnext::stack::UsageError| {
            explain(Error::new(ErrorKind::Misuse, usage.message().to_owned()))
        };
        make.map_err(misuse)?().map_err(explain)
    }

    fn new() -> Self {
        let mut catalog = Self {
            libraries: Vec::new(),
            registry: LazyLock::new(Registry::stock),
            autopush: BTreeMap::new(),
            owner: process::user(),
        };
        for path in std::env::split_paths(&process::variable("PUTNEXT_LOAD").unwrap_or_default()) {
            // SAFETY: whoever sets the variable vouches for the code, as with LD_PRELOAD.
            match (!path.as_os_str().is_empty()).then(|| unsafe { Library::load(path) }) {
                Some(Ok(library)) => catalog.add(library),
                Some(Err(error)) => eprintln!("putnext: PUTNEXT_LOAD: {error}"),
                None => {}
            }
        }
        catalog
    }
}

/// The name of a module, from a C array or string.
pub(crate) fn name_in(bytes: &[u8]) -> Result<String> {
    let name = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
    let name = (name.len() <= NAME_LIMIT).then(|| String::from_utf8(name.into()).ok());
    name.flatten().ok_or(EINVAL)
}

/// A name as C's `char[FMNAMESZ + 1]`.
pub(crate) fn name_array(name: &str) -> [u8; NAME_LIMIT + 1] {
    let kept = &name.as_bytes()[..name.len().min(NAME_LIMIT)];
    std::array::from_fn(|at| kept.get(at).copied().unwrap_or(0))
}
