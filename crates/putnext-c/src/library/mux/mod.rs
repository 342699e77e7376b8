//! Linking streams below a C driver (H49-H54).

mod driver;

pub use driver::MuxDriver;
use putnext::{Engine, Options, Result, Stream};

use super::Device;

/// A running C driver that has a lower half. It is used as a [`putnext::Mux`] is.
///
/// The driver hears of each link and unlink in the usual `M_IOCTL`, which passes through the modules
/// of the channel that owns the link. A persistent link has no owner, so some channel must be open
/// to carry its commands.
///
/// Make one for each driver, so that all its queues are in one engine.
///
/// ```no_run
/// # async fn example(library: putnext_c::Library) -> putnext::Result<()> {
/// use putnext::{Engine, Options, driver::Echo};
///
/// let (engine, device) = (Engine::new(), library.device("mux")?);
/// let mux = putnext_c::Mux::new(&engine, &device)?;
/// let control = mux.open(device).await?;
/// mux.link_for(&engine.stream(Echo, Options::new()), &control).await?;
/// let index = mux.links()?.pop();
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
#[doc(alias = "linkblk")]
pub struct Mux(putnext::Mux<MuxDriver>);

impl Mux {
    /// Puts the driver of `device` in `engine`, which must be that of every stream to be linked
    /// below it. It is an error if the driver has no lower half.
    ///
    /// # Panics
    /// Inside a module.
    pub fn new(engine: &Engine, device: &Device) -> Result<Self> {
        // SAFETY: no method of this type gives access to the driver.
        let driver = unsafe { MuxDriver::new(device) }?;
        Ok(Self(putnext::Mux::new(engine, driver)))
    }

    /// Opens a channel on one of the driver's devices. Cancelling this closes it.
    pub async fn open(&self, device: Device) -> Result<Stream> {
        self.0.open(device).await
    }

    /// Opens a channel with its own options.
    pub async fn open_with(&self, device: Device, options: Options) -> Result<Stream> {
        self.0.open_with(device, options).await
    }

    /// Links `lower` below the driver, as [`putnext::Mux::link`] does.
    #[doc(alias = "I_PLINK")]
    pub async fn link(&self, lower: &Stream) -> Result<()> {
        self.0.link(lower).await
    }

    /// Links `lower` for as long as `channel` stays open, as [`putnext::Mux::link_for`] does.
    #[doc(alias = "I_LINK")]
    pub async fn link_for(&self, lower: &Stream, channel: &Stream) -> Result<()> {
        self.0.link_for(lower, channel).await
    }

    /// Undoes a link, as [`putnext::Mux::unlink`] does.
    #[doc(alias = "I_UNLINK", alias = "I_PUNLINK")]
    pub async fn unlink(&self, lower: &Stream) -> Result<()> {
        self.0.unlink(lower).await
    }

    /// The `l_index` of each link, from the oldest.
    pub fn links(&self) -> Result<Vec<i32>> {
        self.0.with(|driver| driver.links().collect())
    }

    /// For tests: see [`MuxDriver::set_next_index`].
    #[doc(hidden)]
    pub fn set_next_index(&self, index: i32) -> Result<()> {
        self.0.with(|driver| driver.set_next_index(index))
    }
}
