//! Behaviour through the public API. Comments cite the rules in `docs/spec`.

mod exactness;
mod mistakes;
mod shortcuts;
mod support;
