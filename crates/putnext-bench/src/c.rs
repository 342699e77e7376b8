//! The cost of a hop through a C module, beside that through a Rust one.

use std::path::{Path, PathBuf};
use std::process::Command;

use putnext_c::Library;

use crate::hop::{through, through_modules};
use crate::race::Race;

struct Pass;

impl putnext::Module for Pass {}

pub(crate) fn run() {
    let (runtime, library) = (crate::runtime(), compile());
    let rust = |stages| runtime.block_on(through_modules(stages));
    let c = |stages| {
        let names = ["look0", "look1", "look2"].into_iter().cycle().take(stages);
        runtime.block_on(through(names.map(|name| library.module(name).unwrap())))
    };
    // A C module costs more where its neighbours are not C.
    let alone = |stages| {
        let pairs = (0..stages).map(|_| [library.module("look0").unwrap(), Pass.into()]);
        let others = runtime.block_on(through((0..stages).map(|_| Pass.into())));
        runtime.block_on(through(pairs.flatten())) - others
    };
    for (few, many) in [(1, 5), (8, 32)] {
        let (title, hops) = ("One hop, from the difference between", (many - few) as f64);
        Race::new(format!("{title} {few} and {many} stages"), "ns")
            .enter("a C module", || (c(many) - c(few)) / hops)
            .enter("a C module between Rust ones", || {
                (alone(many) - alone(few)) / hops
            })
            .enter("a Rust module", || (rust(many) - rust(few)) / hops)
            .run();
    }
}

fn compile() -> Library {
    let folder = tempfile::tempdir().unwrap();
    // SAFETY: the module is our own.
    unsafe { Library::load(build(folder.path())) }.unwrap()
}

/// Compiles `look.c` in `folder`.
pub(crate) fn build(folder: &Path) -> PathBuf {
    let (include, object) = (folder.join("include"), folder.join("look.so"));
    putnext_c::write_headers(&include).unwrap();
    let cc = Command::new("cc")
        .args(["-O2", "-std=gnu17", "-shared", "-fPIC"])
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/peers/look.c"))
        .args([
            "-I".as_ref(),
            include.as_os_str(),
            "-o".as_ref(),
            object.as_os_str(),
        ])
        .status();
    assert!(cc.expect("cc could not be run").success());
    object
}
