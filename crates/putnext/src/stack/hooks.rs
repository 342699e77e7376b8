//! What a program decides for the stock entries, and a stack string cannot say.

use std::fmt;

#[cfg(feature = "tls")]
use crate::modules::TlsOptions;

#[derive(Clone, Default)]
pub(super) struct Hooks {
    #[cfg(feature = "net")]
    pub take_descriptor: Option<fn(i32) -> std::io::Result<rustix::fd::OwnedFd>>,
    #[cfg(feature = "tls")]
    pub adjust_tls: Option<std::sync::Arc<dyn Fn(TlsOptions) -> TlsOptions + Send + Sync>>,
}

impl super::Registry {
    /// Lets a listener's `fd` name a descriptor, which `take` hands over as the stack is opened.
    /// Only the program knows which of its descriptors nothing else owns.
    #[cfg(all(unix, feature = "net"))]
    pub fn set_descriptor_source(
        &mut self,
        take: fn(i32) -> std::io::Result<std::os::fd::OwnedFd>,
    ) -> &mut Self {
        self.hooks.take_descriptor = Some(take);
        self
    }

    /// Passes the options of the stock `tls` through `adjust`, each time that a stack with it is
    /// prepared. It takes the place of any earlier adjustment.
    ///
    /// ```
    /// let mut registry = putnext::stack::Registry::stock();
    /// registry.adjust_tls(|options| options.key_log(true));
    /// ```
    #[cfg(feature = "tls")]
    pub fn adjust_tls(
        &mut self,
        adjust: impl Fn(TlsOptions) -> TlsOptions + Send + Sync + 'static,
    ) -> &mut Self {
        self.hooks.adjust_tls = Some(std::sync::Arc::new(adjust));
        self
    }
}

impl fmt::Debug for Hooks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hooks").finish_non_exhaustive()
    }
}
