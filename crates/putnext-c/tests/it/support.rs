use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use putnext::Stage;
use putnext::testing::Bench;
use putnext_c::Library;
use tempfile::TempDir;

pub(crate) const INCLUDE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/include");
pub(crate) const SECOND: Duration = Duration::from_secs(1);

/// A copy of a test module that no other test shares, with its blocks checked.
pub(crate) struct Loaded {
    library: Library,
    name: &'static str,
    _folder: TempDir,
}

pub(crate) fn load(name: &'static str) -> Loaded {
    let loaded = load_unchecked(name, &[]);
    loaded.check_blocks().unwrap();
    loaded
}

pub(crate) fn load_unchecked(name: &'static str, flags: &[&str]) -> Loaded {
    let folder = folder();
    Loaded {
        library: open(&compile(&folder, name, flags)).unwrap(),
        name,
        _folder: folder,
    }
}

pub(crate) fn open(path: &Path) -> putnext::Result<Library> {
    // SAFETY: the test modules are our own, and make only mistakes that are caught.
    unsafe { Library::load(path) }
}

pub(crate) fn folder() -> TempDir {
    TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

/// The C compiler, which `CC` may name.
pub(crate) fn cc() -> Command {
    Command::new(std::env::var_os("CC").unwrap_or("cc".into()))
}

pub(crate) fn compile(folder: &TempDir, name: &str, flags: &[&str]) -> PathBuf {
    let object = folder.path().join(format!("{name}.so"));
    let source = format!("{}/tests/c/{name}.c", env!("CARGO_MANIFEST_DIR"));
    let extra = std::env::var("PUTNEXT_TEST_CFLAGS").unwrap_or_default();
    succeed(
        cc().args([
            "-shared",
            "-fPIC",
            // plain.c writes to a literal, which ARM's linker would put among the code.
            "-Wl,-z,separate-code",
            "-g",
            "-std=gnu17",
            "-DDEBUG",
            "-I",
            INCLUDE,
            &source,
        ])
        .args(flags)
        .args(extra.split_whitespace())
        .arg("-o")
        .arg(&object),
    );
    object
}

#[track_caller]
pub(crate) fn succeed(command: &mut Command) {
    let output = command.output().unwrap();
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{complaint}");
}

impl Loaded {
    pub(crate) fn stage(&self) -> Stage {
        self.module(self.name).unwrap()
    }

    pub(crate) fn bench(&self) -> Bench {
        Bench::new(self.stage())
    }

    /// Closes the bench, and checks that the module has let go of everything.
    #[track_caller]
    pub(crate) fn finish(&self, bench: Bench) {
        bench.close().unwrap();
        assert_eq!(self.held_blocks(), Some(0));
    }
}

impl Deref for Loaded {
    type Target = Library;

    fn deref(&self) -> &Library {
        &self.library
    }
}

/// Runs one step of a module built on `script.h`.
#[track_caller]
pub(crate) fn step(bench: &Bench, name: &str) {
    bench.send(name);
    assert_eq!(bench.recv_all(), ["ok"], "{name}");
}

/// Waits for something that a background thread does.
#[track_caller]
pub(crate) fn eventually(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < 60 * SECOND, "it never happened");
        std::thread::sleep(Duration::from_millis(5));
    }
}
