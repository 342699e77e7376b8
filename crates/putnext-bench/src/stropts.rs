//! The library for C programs: pipes between processes, and opening a stream with a C module.

use std::path::Path;
use std::process::Command;

use crate::race::Race;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

pub(crate) fn run() {
    let exe = std::env::current_exe().unwrap();
    let libraries = exe.with_file_name("deps");
    if !libraries.join("libputnext_stropts.so").exists() {
        return println!("stropts is left out: build putnext-stropts with the same profile first");
    }
    let folder = tempfile::tempdir().unwrap();
    let (program, module) = (folder.path().join("pipes"), crate::c::build(folder.path()));
    compile(&program, &libraries);
    let measure = |work: &str, how: &str| {
        let mut command = Command::new(&program);
        let output = command
            .args([work, how])
            .env("PUTNEXT_LOAD", &module)
            .output()
            .unwrap();
        assert!(output.status.success(), "{work} {how}: {}", output.status);
        String::from_utf8_lossy(&output.stdout)
            .trim()
            .parse()
            .unwrap()
    };
    for (work, title) in [
        ("one-way", "One 64-byte message"),
        ("answered", "A 64-byte message and its answer"),
    ] {
        Race::new(format!("{title} between two processes"), "ns")
            .enter("a Unix socket", || measure(work, "socket"))
            .enter("a pipe, with write and read", || measure(work, "write"))
            .enter("a pipe, with putmsg and getmsg", || measure(work, "putmsg"))
            .run();
    }
    Race::new("Open, push, pop and close", "ns")
        .rounds(3)
        .enter("a C module", || measure("open", "pass"))
        .enter("a stock module", || measure("open", "nullmod"))
        .run();
}

fn compile(program: &Path, libraries: &Path) {
    let libraries = libraries.display();
    let cc = Command::new("cc")
        .args([
            "-O2",
            &format!("{ROOT}/peers/pipes.c"),
            &format!("-I{ROOT}/../putnext-stropts/include"),
        ])
        .args([format!("-L{libraries}"), format!("-Wl,-rpath,{libraries}")])
        .args([
            "-lputnext_stropts".as_ref(),
            "-o".as_ref(),
            program.as_os_str(),
        ])
        .status();
    assert!(cc.expect("cc could not be run").success());
}
