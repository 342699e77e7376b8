//! Compiles the C programs of `tests/c` against the library, and runs them.
//!
//! `PUTNEXT_TEST_WRAPPER` names a command, such as valgrind's, to run each under.

#![cfg(all(target_os = "linux", target_pointer_width = "64"))]

mod stropts;
