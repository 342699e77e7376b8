//! Drivers that are opened by name (H3-H6).

use std::collections::HashMap;
use std::fmt;
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use putnext_core::host::WeakHead;
use tokio::sync::OwnedMutexGuard;

use crate::autopush::Autopush;
use crate::{Engine, Error, ErrorKind, Options, Result, Stage, Stream};

/// A table of named drivers, each with numbered *minor* devices.
///
/// Opening a minor that is open already shares its stream. Drop a stream to let go of it, since
/// [`Stream::close`] closes it for all its users.
///
/// ```
/// # use putnext::{Devices, driver::Echo, modules::Lines};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> putnext::Result<()> {
/// let devices = Devices::new();
/// devices.add("echo", |_minor| Ok(Echo))?;
/// devices.autopush("echo", 0..=9, [|| Lines::new().into()])?;
///
/// let (stream, minor) = devices.open_clone("echo").await?;
/// assert_eq!(stream.modules(), ["lines"]);
///
/// devices.open("echo", minor).await?.send("shared").await?;
/// assert_eq!(stream.recv().await?.unwrap(), "shared");
/// # Ok(())
/// # }
/// ```
#[derive(Default)]
pub struct Devices {
    options: Options,
    engine: Option<Engine>,
    drivers: Mutex<HashMap<String, NamedDriver>>,
}

type MakeDriver = Arc<dyn Fn(u32) -> Result<Stage> + Send + Sync>;
type MakeModule = Arc<dyn Fn() -> Stage + Send + Sync>;
/// Locked while the minor is being opened, so that nobody shares a half-built stream (H4).
type Slot = Arc<tokio::sync::Mutex<Option<WeakHead>>>;

struct NamedDriver {
    make: MakeDriver,
    autopush: Autopush<MakeModule>,
    minors: HashMap<u32, Slot>,
    next_clone: u32,
}

impl Devices {
    /// An empty table, whose streams each get an engine and the default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty table, whose streams are all opened in `engine`.
    pub fn in_engine(engine: &Engine, options: Options) -> Self {
        Self {
            options,
            engine: Some(engine.clone()),
            drivers: Mutex::default(),
        }
    }

    /// Adds a driver. `make` is called with the minor at each first open.
    pub fn add<D: Into<Stage>>(
        &self,
        name: &str,
        make: impl Fn(u32) -> Result<D> + Send + Sync + 'static,
    ) -> Result<()> {
        let mut drivers = self.lock();
        if drivers.contains_key(name) {
            let text = format!("there is already a driver named {name:?}");
            return Err(Error::new(ErrorKind::Misuse, text));
        }
        let driver = NamedDriver {
            make: Arc::new(move |minor| make(minor).map(Into::into)),
            autopush: Autopush::default(),
            minors: HashMap::new(),
            next_clone: 0,
        };
        drivers.insert(name.into(), driver);
        Ok(())
    }

    /// Has each first open of these minors push 1 to 8 modules, the last on top (H6).
    #[doc(alias = "SAD_SAP", alias = "sad")]
    pub fn autopush<F: Fn() -> Stage + Send + Sync + 'static>(
        &self,
        name: &str,
        minors: RangeInclusive<u32>,
        modules: impl IntoIterator<Item = F>,
    ) -> Result<()> {
        let modules = modules.into_iter().map(|make| Arc::new(make) as MakeModule);
        let modules = modules.collect();
        self.with(name, |driver| driver.autopush.set(minors, modules))?
    }

    /// Removes the autopush entry whose range starts at `minor`.
    pub fn clear_autopush(&self, name: &str, minor: u32) -> Result<()> {
        self.with(name, |driver| driver.autopush.clear(minor))?
    }

    /// Opens one minor. If it is open already, each of its stages is asked to
    /// [`reopen`](crate::Module::reopen). Cancelling this closes a stream that it had begun.
    pub async fn open(&self, name: &str, minor: u32) -> Result<Stream> {
        let slot = self.with(name, |driver| driver.slot(minor))?;
        let slot = slot.lock_owned().await;
        if let Some(head) = slot.as_ref().and_then(WeakHead::upgrade) {
            let stream = Stream::from_head(head);
            if !stream.head.is_closing() {
                return stream.head.reopen().await.map(|()| stream);
            }
            // How that close went is for those who asked for it.
            _ = stream.close().await;
        }
        self.first_open(name, minor, slot).await
    }

    /// Opens a minor that is not in use, and says which (H5). Cancelling this is as for
    /// [`open`](Self::open).
    #[doc(alias = "CLONEOPEN")]
    pub async fn open_clone(&self, name: &str) -> Result<(Stream, u32)> {
        let (minor, slot) = self.with(name, NamedDriver::unused)?;
        Ok((self.first_open(name, minor, slot).await?, minor))
    }

    async fn first_open(
        &self,
        name: &str,
        minor: u32,
        mut slot: OwnedMutexGuard<Option<WeakHead>>,
    ) -> Result<Stream> {
        let (make, modules) = self.with(name, |driver| {
            let modules = driver.autopush.get(minor).map(|entry| entry.1.to_vec());
            (driver.make.clone(), modules.unwrap_or_default())
        })?;
        let engine = self.engine.clone().unwrap_or_default();
        let stream = engine.stream(make(minor)?, self.options.clone());
        stream.opened().await?;
        for module in modules {
            if let Err(error) = stream.push(module()).await {
                _ = stream.close().await;
                return Err(error);
            }
        }
        *slot = Some(stream.head.downgrade());
        Ok(stream)
    }

    fn with<R>(&self, name: &str, call: impl FnOnce(&mut NamedDriver) -> R) -> Result<R> {
        let missing = || Error::new(ErrorKind::NotFound, format!("no driver is named {name:?}"));
        self.lock().get_mut(name).map(call).ok_or_else(missing)
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<String, NamedDriver>> {
        self.drivers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl NamedDriver {
    fn slot(&mut self, minor: u32) -> Slot {
        // Forgetting the unused minors only when the map would grow keeps an open's cost constant.
        if self.minors.len() == self.minors.capacity() {
            self.minors.retain(|_, slot| {
                Arc::strong_count(slot) > 1 || !slot.try_lock().is_ok_and(|head| is_gone(&head))
            });
            self.minors.reserve(self.minors.len());
        }
        self.minors.entry(minor).or_default().clone()
    }

    fn unused(&mut self) -> (u32, OwnedMutexGuard<Option<WeakHead>>) {
        loop {
            let minor = self.next_clone;
            self.next_clone = minor.wrapping_add(1);
            let slot = self.slot(minor).try_lock_owned().ok();
            if let Some(slot) = slot.filter(|head| is_gone(head)) {
                return (minor, slot);
            }
        }
    }
}

fn is_gone(head: &Option<WeakHead>) -> bool {
    head.as_ref().and_then(WeakHead::upgrade).is_none()
}

impl fmt::Debug for Devices {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.lock().keys()).finish()
    }
}
