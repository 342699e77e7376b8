//! Compiles the modules of `tests/c` with the system's `cc`, and runs them.

#![cfg(all(target_os = "linux", target_pointer_width = "64"))]

mod chains;
mod drivers;
mod faults;
mod headers;
mod holding;
mod loading;
mod misuse;
mod modules;
mod perimeters;
mod routines;
mod support;
mod waiting;
