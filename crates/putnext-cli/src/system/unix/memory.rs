//! How much memory the process may use, and keeping to that.

use std::fs::read_to_string;
use std::path::Path;

use rustix::process::{Resource, getrlimit};

/// The least of the machine's memory, the process's limits and those of its control groups.
pub(crate) fn available() -> Option<u64> {
    let limits = [Resource::As, Resource::Data].map(|limit| getrlimit(limit).current);
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let others = [installed(), of_groups(&groups, Path::new("/sys/fs/cgroup"))];
    // A 32-bit process can address only part of a large machine.
    let addressable = Some(isize::MAX as u64);
    (limits.into_iter().chain(others).flatten().min()).min(addressable)
}

/// Has large buffers go back to the system as they are freed. glibc otherwise comes to keep those of
/// up to 32 MiB in its heaps, where the gaps that they leave can double what is resident.
#[allow(unsafe_code)]
pub(crate) fn keep_tight() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: these set two numbers in the allocator, before the command has started any thread.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 512 << 10);
        // That would leave this one at 128 KiB, and the heap would shrink and grow all the time.
        libc::mallopt(libc::M_TRIM_THRESHOLD, 4 << 20);
    }
}

#[allow(unsafe_code)]
fn installed() -> Option<u64> {
    // SAFETY: `sysconf` takes any number, and touches no memory of ours.
    let ask = |name| u64::try_from(unsafe { libc::sysconf(name) }).ok();
    ask(libc::_SC_PHYS_PAGES)?.checked_mul(ask(libc::_SC_PAGESIZE)?)
}

/// `groups` has a line of ID:CONTROLLERS:PATH for each hierarchy, as cgroups(7) describes. A group
/// is bound by its ancestors, of which a container sees only the root.
fn of_groups(groups: &str, root: &Path) -> Option<u64> {
    let least = |line: &str| {
        let (controllers, path) = line.split_once(':')?.1.split_once(":/")?;
        let (root, names): (_, &[&str]) = match controllers {
            "" => (root.into(), &["memory.max", "memory.high"]),
            list if list.split(',').any(|one| one == "memory") => {
                (root.join(list), &["memory.limit_in_bytes"])
            }
            _ => return None,
        };
        let folders = Path::new(path).ancestors().map(|group| root.join(group));
        let files = folders.flat_map(|folder| names.iter().map(move |name| folder.join(name)));
        let limits = files.filter_map(|file| read_to_string(file).ok()?.trim().parse().ok());
        limits.min()
    };
    groups.lines().filter_map(least).min()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_group_is_bound_by_its_ancestors_in_either_version() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("a/memory.max", "3000\n"),
            ("a/b/memory.max", "max\n"),
            ("c/memory.high", "2000\n"),
            ("memory/memory.limit_in_bytes", "1000\n"),
        ] {
            let path = root.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, limit).unwrap();
        }
        let groups = ["0::/a/b\n", "0::/c", "0::/", "5:cpu:/a\n4:memory:/unseen\n"];
        let limits = groups.map(|groups| super::of_groups(groups, root.path()));
        assert_eq!(limits, [Some(3000), Some(2000), None, Some(1000)]);
    }
}
