//! Giving up privileges.

use std::ffi::CString;
use std::io;

use nix::unistd::{self, Uid};

pub(crate) struct User(unistd::User);

impl User {
    /// Looks one up by name or, failing that, by number.
    pub(crate) fn find(name: &str) -> io::Result<Self> {
        let found = match (unistd::User::from_name(name)?, name.parse()) {
            (None, Ok(id)) => unistd::User::from_uid(Uid::from_raw(id))?,
            (found, _) => found,
        };
        let missing = || io::Error::new(io::ErrorKind::NotFound, "there is no such user");
        found.map(Self).ok_or_else(missing)
    }

    /// Makes every thread run as this user, with that user's groups alone, for good.
    #[allow(unsafe_code)]
    pub(crate) fn assume(&self) -> io::Result<()> {
        let Self(user) = self;
        if !user.uid.is_root() && [Uid::current(), Uid::effective()] == [user.uid; 2] {
            return Ok(());
        }
        let name = CString::new(&*user.name)?;
        // SAFETY: `name` is a C string that outlives the call. nix lacks this one on macOS.
        if unsafe { libc::initgroups(name.as_ptr(), user.gid.as_raw() as _) } != 0 {
            return Err(io::Error::last_os_error());
        }
        unistd::setgid(user.gid)?;
        Ok(unistd::setuid(user.uid)?)
    }
}
