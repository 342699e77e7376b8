//! What we keep for each library, and the modules and drivers that it installs.

pub(crate) mod callouts;
pub(crate) mod console;
pub(crate) mod ledger;

use std::ffi::{CString, c_char, c_int, c_uint};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use std::sync::{Mutex, MutexGuard};

use putnext_core::{Error, ErrorKind, ModulePerimeter, OuterPerimeter, Perimeter};

use crate::abi::{self, DevInfo, DevOps, FModSw, Hooks, ModLinkage, QInit, StreamTab, text_of};
use crate::threads::lock;

const MOD_STRMOD: c_int = 1;
const MOD_DRIVER: c_int = 2;

/// It is never freed, since C keeps a pointer to it.
pub(crate) struct Host {
    pub hooks: Hooks,
    pub is_checking: AtomicBool,
    /// Pairs that are open.
    pub instances: AtomicUsize,
    /// Callbacks that have yet to run.
    pub callbacks: AtomicUsize,
    /// Pairs that are closing, and whose loss of data would be reported.
    pub watched_closes: AtomicUsize,
    installed: Mutex<Installed>,
}

#[derive(Default)]
pub(crate) struct Installed {
    /// The file's name, until a module or driver gives a better one.
    pub name: String,
    pub units: Vec<&'static Unit>,
    pub nodes: Vec<Node>,
    /// Its units have all been attached, and are not being detached.
    is_ready: bool,
    /// Why `mod_install` refused.
    pub refusal: Option<String>,
    /// Units that were removed, but which a stage may still refer to.
    retired: Vec<&'static Unit>,
}

/// One module or driver.
pub(crate) struct Unit {
    pub host: &'static Host,
    pub name: String,
    #[cfg_attr(not(feature = "stack"), allow(dead_code))]
    pub description: String,
    /// Read and write.
    pub upper: [&'static QInit; 2],
    pub lower: Option<[&'static QInit; 2]>,
    pub flags: c_int,
    pub perimeter: Option<Perimeter>,
    pub driver: Option<Driver>,
}

// SAFETY: the tables never change, and only the module itself uses what its `dev_info` holds.
unsafe impl Sync for Unit {}

pub(crate) struct Driver {
    ops: &'static DevOps,
    pub info: DevInfo,
    _name: CString,
}

/// A name that `ddi_create_minor_node` gave.
#[derive(Clone)]
pub(crate) struct Node {
    pub name: String,
    pub unit: &'static Unit,
    /// None for a device that clones.
    pub minor: Option<u32>,
}

impl Host {
    pub(crate) fn new(hooks: Hooks, name: String) -> &'static Self {
        let debug = std::env::var_os("PUTNEXT_C_DEBUG");
        Box::leak(Box::new(Self {
            hooks,
            is_checking: AtomicBool::new(debug.is_some_and(|on| !on.is_empty() && on != "0")),
            instances: AtomicUsize::new(0),
            callbacks: AtomicUsize::new(0),
            watched_closes: AtomicUsize::new(0),
            installed: Mutex::new(Installed {
                name,
                ..Installed::default()
            }),
        }))
    }

    #[inline(always)]
    pub(crate) fn is_checking(&self) -> bool {
        self.is_checking.load(Relaxed)
    }

    pub(crate) fn installed(&self) -> MutexGuard<'_, Installed> {
        lock(&self.installed)
    }

    pub(crate) fn name(&self) -> String {
        self.installed().name.clone()
    }

    /// Notes that a pair has closed. After the last, any block that is still held is a leak.
    pub(crate) fn end_instance(&self) {
        if self.instances.fetch_sub(1, SeqCst) == 1 && self.is_checking() {
            match ledger::held(self) {
                0 => {}
                1 => self.complain("leaked 1 block"),
                count => self.complain(&format!("leaked {count} blocks")),
            }
        }
    }

    /// Adds a module that has only a `streamtab`.
    pub(crate) fn install_table(&'static self, table: &'static StreamTab) -> Result<(), String> {
        self.add(Unit::new(self, None, Some(table), abi::D_MP)?);
        self.installed().is_ready = true;
        Ok(())
    }

    fn install(&'static self, linkage: &'static ModLinkage) -> Result<(), String> {
        if linkage.ml_rev != 1 {
            return Err("its modlinkage is not MODREV_1".into());
        }
        for &part in linkage.ml_linkage.iter().take_while(|part| !part.is_null()) {
            // SAFETY: every kind of part has these fields, though it may be too short to borrow.
            let (kind, text) = unsafe { ((*part).strmod_modops, (*part).strmod_linkinfo) };
            let unit = match kind.copied() {
                Some(MOD_STRMOD) => {
                    // SAFETY: this kind of part leads to a static `fmodsw`.
                    let switch = unsafe { (*part).strmod_fmodsw.cast::<FModSw>().as_ref() };
                    let switch = switch.ok_or("its modlstrmod has no fmodsw")?;
                    let name = switch.f_name.split(|&byte| byte == 0).next();
                    let name = name.map(|name| String::from_utf8_lossy(name).into_owned());
                    Unit::new(self, name, switch.f_str, switch.f_flag)?
                }
                Some(MOD_DRIVER) => {
                    // SAFETY: this kind of part leads to a static `dev_ops`.
                    let ops = unsafe { (*part).strmod_fmodsw.cast::<DevOps>().as_ref() };
                    Unit::driver(self, ops.ok_or("its modldrv has no dev_ops")?)?
                }
                _ => continue,
            };
            let description = text_of(text);
            self.add(Unit {
                description,
                ..unit
            })
            .attach()?;
        }
        self.installed().is_ready = true;
        Ok(())
    }

    fn add(&self, unit: Unit) -> &'static Unit {
        let unit = &*Box::leak(Box::new(unit));
        let mut installed = self.installed();
        if installed.units.is_empty() {
            installed.name.clone_from(&unit.name);
        }
        installed.units.push(unit);
        unit
    }

    pub(crate) fn uninstall(&self) {
        let installed = &mut *self.installed();
        installed.nodes.clear();
        installed.is_ready = false;
        installed.retired.append(&mut installed.units);
    }
}

impl Unit {
    /// Counts a pair that is opening.
    pub(crate) fn begin_instance(&self) -> putnext_core::Result<()> {
        // The lock keeps `mod_remove` out until the pair has been counted.
        let installed = self.host.installed();
        if !installed.is_ready || !installed.units.iter().any(|&it| std::ptr::eq(it, self)) {
            let error = Error::new(ErrorKind::NotFound, "it has been unloaded");
            return Err(error.with_errno(libc::ENXIO));
        }
        self.host.instances.fetch_add(1, SeqCst);
        Ok(())
    }

    fn new(
        host: &'static Host,
        name: Option<String>,
        table: Option<&'static StreamTab>,
        flags: c_int,
    ) -> Result<Self, String> {
        let table = table.ok_or("it has no streamtab")?;
        let both = |read: Option<_>, write| read.zip(write).map(<[&QInit; 2]>::from);
        let upper = both(table.st_rdinit, table.st_wrinit).ok_or("its streamtab lacks a qinit")?;
        // SAFETY: a `qinit` leads to a static `module_info`, if to any.
        let info = unsafe { upper[0].qi_minfo.as_ref() }.ok_or("its qinit has no module_info")?;
        check_flags(flags)?;
        let outer = (flags & abi::D_MTOUTPERIM != 0).then(|| match flags & abi::D_MTOCEXCL {
            0 => OuterPerimeter::new(()),
            _ => OuterPerimeter::with_exclusive_open_and_close(()),
        });
        let per_module = flags & abi::D_MTPERMOD == abi::D_MTPERMOD;
        let per_module = per_module.then(|| ModulePerimeter::new(()).perimeter());
        Ok(Self {
            host,
            name: name.unwrap_or_else(|| text_of(info.mi_idname)),
            description: String::new(),
            upper,
            lower: both(table.st_muxrinit, table.st_muxwinit),
            flags,
            perimeter: outer.as_ref().map(OuterPerimeter::perimeter).or(per_module),
            driver: None,
        })
    }

    fn driver(host: &'static Host, ops: &'static DevOps) -> Result<Self, String> {
        // Clear of the numbers that a program may give its built-in drivers.
        static MAJOR: AtomicU32 = AtomicU32::new(256);
        let calls = ops.devo_cb_ops.ok_or("its dev_ops has no cb_ops")?;
        let mut unit = Self::new(host, None, calls.cb_str, calls.cb_flag)?;
        let name = CString::new(&*unit.name).unwrap_or_default();
        unit.driver = Some(Driver {
            ops,
            info: DevInfo {
                devi_name: name.as_ptr(),
                devi_private: Default::default(),
                devi_major: MAJOR.fetch_add(1, Relaxed),
            },
            _name: name,
        });
        Ok(unit)
    }

    fn attach(&'static self) -> Result<(), String> {
        let Some(driver) = &self.driver else {
            return Ok(());
        };
        if !driver.call(driver.ops.devo_attach) {
            return Err(format!("the attach routine of {} failed", self.name));
        }
        let nodes = &mut self.host.installed().nodes;
        if !nodes.iter().any(|node| std::ptr::eq(node.unit, self)) {
            nodes.push(Node {
                name: self.name.clone(),
                unit: self,
                minor: None,
            });
        }
        Ok(())
    }
}

impl Driver {
    /// Calls attach or detach, for both of which the plain command is 0.
    fn call(&self, routine: Option<abi::Attach>) -> bool {
        // SAFETY: the routine has this signature.
        routine.is_none_or(|routine| unsafe { routine(&self.info, 0) } == 0)
    }
}

/// Refuses the combinations of perimeter flags that a kernel would (Q44).
fn check_flags(flags: c_int) -> Result<(), String> {
    let has = |flag| flags & flag == flag;
    Err(if !has(abi::D_MP) {
        "its flags lack D_MP"
    } else if has(abi::D_MTOUTPERIM | abi::D_MTPERMOD) {
        "its flags have both D_MTOUTPERIM and D_MTPERMOD"
    } else if has(abi::D_MTPUTSHARED) && flags & abi::D_MTPERMOD == 0 {
        "its flags have D_MTPUTSHARED with no inner perimeter"
    } else if has(abi::D_MTOCEXCL) && !has(abi::D_MTOUTPERIM) {
        "its flags have D_MTOCEXCL without D_MTOUTPERIM"
    } else {
        return Ok(());
    }
    .into())
}

pub(crate) fn mod_install(host: &'static Host, linkage: &'static ModLinkage) -> c_int {
    let Err(refusal) = host.install(linkage) else {
        return 0;
    };
    host.uninstall();
    host.installed().refusal = Some(refusal);
    libc::EINVAL
}

pub(crate) fn mod_remove(host: &'static Host) -> c_int {
    let mut installed = host.installed();
    // A pair may ask for a callback and then close, so the pairs are counted first.
    if host.instances.load(SeqCst) != 0 || host.callbacks.load(SeqCst) != 0 {
        return libc::EBUSY;
    }
    let (units, was_ready) = (
        installed.units.clone(),
        std::mem::take(&mut installed.is_ready),
    );
    drop(installed);
    let mut drivers = units.iter().filter_map(|unit| unit.driver.as_ref());
    if !drivers.all(|it| it.call(it.ops.devo_detach)) {
        host.installed().is_ready = was_ready;
        return libc::EBUSY;
    }
    host.uninstall();
    0
}

/// Adds a node, or with a negative `clones` removes the one named, or all.
pub(crate) fn minor_node(
    host: &'static Host,
    info: &DevInfo,
    name: *const c_char,
    minor: c_uint,
    clones: c_int,
) -> c_int {
    let mut installed = host.installed();
    let is_its = |unit: &Unit| (unit.driver.iter()).any(|it| std::ptr::eq(&it.info, info));
    let Some(unit) = installed.units.iter().copied().find(|unit| is_its(unit)) else {
        return -1;
    };
    let (all, name) = (name.is_null(), text_of(name));
    let nodes = &mut installed.nodes;
    nodes.retain(|node| !(is_its(node.unit) && (all || node.name == name)));
    if clones >= 0 {
        let minor = (clones == 0).then_some(minor);
        nodes.push(Node { name, unit, minor });
    }
    0
}
