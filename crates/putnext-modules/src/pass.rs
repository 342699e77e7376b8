use std::borrow::Cow;

use putnext_core::Module;

/// Forwards everything.
#[derive(Clone, Copy, Debug, Default)]
#[doc(alias = "nullmod")]
pub struct Pass;

impl Module for Pass {
    fn name(&self) -> Cow<'static, str> {
        "pass".into()
    }
}
