//! `headers` and `--load`.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use rustix::process::Signal;

use crate::support::*;

/// Compiles one of putnext-c's test modules as a user would.
fn compile(folder: &Folder, name: &str) -> String {
    let (include, object) = (folder.path("include"), folder.path(&format!("{name}.so")));
    assert_eq!(run(&["headers", &include], b"").text(), "");
    let sources = concat!(env!("CARGO_MANIFEST_DIR"), "/../putnext-c/tests/c");
    let cc = Command::new(std::env::var_os("CC").unwrap_or("cc".into()))
        .args(["-shared", "-fPIC", "-I", &include, "-o", &object])
        .arg(format!("{sources}/{name}.c"))
        .status();
    assert!(cc.unwrap().success());
    object
}

#[test]
fn a_loaded_module_can_be_named_in_a_stack() {
    let folder = Folder::new();
    let (upper, batch) = (compile(&folder, "upper"), compile(&folder, "batch"));
    let lines = "quiet please\n".repeat(20_000);
    let args = ["--load", &upper, "stdin+lines+upper", "stdout+lines"];
    assert!(run(&args, lines.as_bytes()).text() == lines.to_uppercase());

    // What a module holds for a moment on a timer still comes before the end.
    let args = [
        "--load",
        &upper,
        "--load",
        &batch,
        "stdin+batch+upper",
        "stdout",
    ];
    assert_eq!(run(&args, b"late").text(), "LATE");

    let help = run(&["--load", &upper, "help", "upper"], b"").text();
    assert!(help.contains("the upper module"), "{help}");
}

#[test]
fn what_cannot_be_loaded_or_written_is_explained() {
    let folder = Folder::new();
    let load = |path: &str| run(&["--load", path, "stdin", "stdout"], b"");
    load(&folder.path("absent.so")).expect(2, &["absent.so", "No such file"]);
    load(&folder.file("text.so", "not an object")).expect(2, &["cannot load", "text.so"]);

    let mine = folder.file("stdio.h", "mine");
    run(&["headers", &folder.path("")], b"").expect(1, &["stdio.h", "a folder of their own"]);
    assert_eq!(std::fs::read(mine).unwrap(), b"mine");
}

#[test]
fn leaks_and_a_modules_messages_go_to_standard_error() {
    let folder = Folder::new();
    let faulty = compile(&folder, "faulty");
    let mut command = command(&["--load", &faulty, "stdin+lines", "null+faulty"]);
    let mut running = Running::new(command.env("PUTNEXT_C_DEBUG", "1"));
    running.stdin().write_all(b"leak\ncomplain\n").unwrap();
    let words = [
        "faulty: leaked 2 blocks",
        "faulty: warning: 42 \\u{1b}[2J",
        "plain",
    ];
    running.wait().expect(0, &words);
}

#[test]
fn a_modules_panic_ends_the_process_with_its_message() {
    let folder = Folder::new();
    let (faulty, input) = (compile(&folder, "faulty"), folder.file("input", "halt"));
    let mut command = command(&["--load", &faulty, &format!("file:{input}"), "null+faulty"]);
    // Any core file goes with the folder.
    let output = command.current_dir(folder.path("")).output().unwrap();
    assert_eq!(output.status.signal(), Some(Signal::ABORT.as_raw()));
    assert_eq!(output.stderr, b"putnext: faulty: panic: state 9\n");
}
