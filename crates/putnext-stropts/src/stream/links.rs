//! The multiplexing drivers, and the files that are linked below them (H49-H54).

use std::collections::BTreeMap;
use std::ffi::c_int;
use std::sync::{Arc, Weak};

use libc::EINVAL;
use putnext_c::{Device, MuxDriver};
use putnext_core::host::{Engine, Mux};

use super::{File, Stream};
use crate::Result;
use crate::stock::{Stock, Switch};
use crate::system::reason::explain;

pub(crate) struct LinkedFile {
    pub id: c_int,
    pub major: u32,
    /// The stream whose close undoes it, unless it is persistent.
    pub owner: Option<Weak<Stream>>,
    pub lower: Arc<File>,
}

/// The multiplexing drivers that have been opened. They last, since persistent links do.
#[derive(Default)]
pub(crate) struct Multiplexors {
    stock: Option<Mux<Switch>>,
    loaded: BTreeMap<u32, Mux<MuxDriver>>,
    pub last_id: c_int,
}

pub(crate) enum AnyMux {
    Stock(Mux<Switch>),
    Loaded(Mux<MuxDriver>),
}

impl LinkedFile {
    pub(crate) fn has_owner(&self) -> bool {
        (self.owner.as_ref()).is_none_or(|owner| owner.strong_count() > 0)
    }
}

impl Multiplexors {
    pub(crate) fn stock(&mut self, engine: &Engine) -> putnext::Result<&Mux<Switch>> {
        let mux = self.stock.take();
        let mux = mux.map_or_else(|| Mux::new(engine, Switch::default()), Ok)?;
        Ok(self.stock.insert(mux))
    }

    /// `None` if the driver has no lower half.
    pub(crate) fn loaded(
        &mut self,
        engine: &Engine,
        device: &Device,
    ) -> putnext::Result<Option<&Mux<MuxDriver>>> {
        if !self.loaded.contains_key(&device.major())
            // SAFETY: it goes into a `Mux`, through which only its next index and channel are set.
            && let Ok(driver) = unsafe { MuxDriver::new(device) }
        {
            self.loaded
                .insert(device.major(), Mux::new(engine, driver)?);
        }
        Ok(self.loaded.get(&device.major()))
    }

    /// The driver below `upper`, told that the next command comes through that stream.
    pub(crate) fn of(&self, upper: &Stream, id: Option<c_int>) -> Result<AnyMux> {
        let (major, minor) = upper.number.ok_or(EINVAL)?;
        if let Some(mux) = self.stock.clone().filter(|_| major == Stock::Mux.major()) {
            let prepare = |switch: &mut Switch| {
                switch.next_minor = minor;
                switch.next_index = id.unwrap_or(switch.next_index);
            };
            mux.with(prepare).map_err(explain)?;
            return Ok(AnyMux::Stock(mux));
        }
        let mux = self.loaded.get(&major).ok_or(EINVAL)?;
        let prepare = |driver: &mut MuxDriver| {
            driver.set_next_channel(minor);
            id.into_iter().for_each(|id| driver.set_next_index(id));
        };
        mux.with(prepare).map_err(explain)?;
        Ok(AnyMux::Loaded(mux.clone()))
    }
}
