//! Compiles the modules of `tests/c` with the system's `cc`, and runs them.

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
