//! The functions that programs call. Each is as safe to call as its manual page says.
//!
//! Those that C declares with `...` are defined here with the one extra word that they can take,
//! which on 64-bit Linux is passed in the same way.

mod descriptors;
mod io;
mod own;
mod stdio;
mod terminal;

use crate::Errno;
use crate::system::real;

fn refuse<T: From<i8>>(errno: Errno) -> T {
    real::set_errno(errno);
    T::from(-1)
}

/// Defines a C function under each of its names. Cancelling a thread unwinds through it.
macro_rules! export {
    ($(fn $first:ident $(| $name:ident)* ($($arg:ident: $ty:ty),*) -> $output:ty $body:block)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn $first($($arg: $ty),*) -> $output $body

        export!(@aliases [$($name)*] ($($arg: $ty),*) -> $output $body);
    )*};
    (@aliases [] $($rest:tt)*) => {};
    (@aliases [$($name:ident)+] $($rest:tt)*) => { export!(fn $($name)|+ $($rest)*); };
}
use export;
