//! Behaviour through the public API. Comments cite the rules in `docs/spec`.

#[cfg(all(target_os = "linux", feature = "full"))]
mod drivers;
mod exactness;
mod mistakes;
mod shortcuts;
mod support;
