//! One test for each program.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const PUPPET: &str = "tests/c/puppet.c";
/// A module of this name is loaded with no call from the program.
const PRELOADED: &str = "./preloaded.so";

/// An empty folder for one test.
fn folder(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"))
        .join("stropts")
        .join(name);
    _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    folder
}

fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success(),
        "{command:?}: {}\n{errors}",
        output.status
    );
    String::from_utf8(output.stdout).unwrap()
}

fn cc(folder: &Path) -> Command {
    let mut cc = Command::new(env::var_os("CC").unwrap_or("cc".into()));
    cc.current_dir(folder).arg("-g");
    cc.args(words_of("PUTNEXT_TEST_CFLAGS"));
    cc
}

fn words_of(variable: &str) -> Vec<String> {
    let words = env::var(variable).unwrap_or_default();
    words.split_whitespace().map(String::from).collect()
}

fn build(folder: &Path, source: &str, flags: &[&str], name: &str) {
    let exe = env::current_exe().unwrap();
    let libraries = exe.parent().unwrap().display();
    succeed(
        cc(folder)
            .args(["-Wall", "-Wextra", "-Werror", "-pthread", "-o", name])
            .args([format!("{ROOT}/{source}"), format!("-I{ROOT}/include")])
            .args(flags)
            .args([format!("-L{libraries}"), format!("-Wl,-rpath,{libraries}")])
            .arg("-lputnext_stropts")
            .args(words_of("PUTNEXT_TEST_LDFLAGS")),
    );
}

/// Builds `source` in `folder`, runs it there, and gives its output.
fn run(folder: &Path, source: &str, flags: &[&str], arguments: &[&str]) -> String {
    build(folder, source, flags, "program");
    succeed(
        Command::new("timeout")
            .current_dir(folder)
            .env_remove("LD_LIBRARY_PATH")
            .env("PUTNEXT_DIR", folder.join("run"))
            .envs(
                folder
                    .join(PRELOADED)
                    .exists()
                    .then_some(("PUTNEXT_LOAD", PRELOADED)),
            )
            .args(["-s", "KILL", "300"])
            .args(words_of("PUTNEXT_TEST_WRAPPER"))
            .arg("./program")
            .args(arguments),
    )
}

/// Runs one of the test programs, all of whose tests must have run.
fn pass(folder: &Path, name: &str, flags: &[&str], arguments: &[&str]) {
    let source = format!("tests/c/{name}.c");
    let text = fs::read_to_string(format!("{ROOT}/{source}")).unwrap();
    let expected = format!("{} passed\n", text.matches("\nTEST(").count());
    assert_eq!(run(folder, &source, flags, arguments), expected);
}

fn compile_module(folder: &Path, source: &str, flags: &[&str]) {
    putnext_c::write_headers(folder.join("include")).unwrap();
    let source = format!("{ROOT}/{source}");
    succeed(cc(folder).args(["-fPIC", "-Iinclude", &source]).args(flags));
}

#[test]
fn data_follows_the_rules() {
    pass(&folder("data"), "data", &[], &[]);
}

#[test]
fn ioctls_follow_the_rules() {
    pass(&folder("ioctls"), "ioctls", &[], &[]);
}

#[test]
fn events_follow_the_rules_in_a_fortified_program() {
    let flags = [
        "-O2",
        "-U_FORTIFY_SOURCE",
        "-D_FORTIFY_SOURCE=2",
        "-D_FILE_OFFSET_BITS=64",
    ];
    pass(&folder("events"), "events", &flags, &[]);
}

#[test]
fn pipes_follow_the_rules() {
    pass(&folder("pipes"), "pipes", &[], &[]);
}

#[test]
fn streams_join_processes() {
    let folder = folder("processes");
    build(&folder, "tests/c/client.c", &[], "client");
    pass(&folder, "processes", &[], &[]);
}

#[test]
fn an_ordinary_program_is_unharmed() {
    pass(&folder("ordinary"), "ordinary", &[], &[]);
}

#[test]
fn streams_stay_open_for_exit_handlers_and_stdio() {
    let output = run(&folder("leaving"), "tests/c/leaving.c", &[], &[]);
    assert_eq!(output, "handler\nbuffered\n");
}

#[test]
fn the_example_line_discipline_edits_on_a_terminal() {
    let folder = folder("terminal");
    compile_module(&folder, "examples/edit.c", &["-shared", "-o", PRELOADED]);
    pass(&folder, "terminal", &[], &[]);
}

#[test]
fn drivers_follow_the_rules() {
    pass(&folder("drivers"), "drivers", &[], &[]);
}

#[test]
fn a_loaded_module_steers_the_head() {
    let folder = folder("loaded");
    compile_module(&folder, PUPPET, &["-shared", "-o", "puppet.so"]);
    pass(&folder, "modules", &[], &["./puppet.so"]);
}

#[test]
fn a_linked_module_steers_the_head() {
    let folder = folder("linked");
    compile_module(&folder, PUPPET, &["-c"]);
    pass(&folder, "modules", &["puppet.o"], &[]);
}

#[test]
fn a_textbook_module_exchanges_putmsg_and_getmsg() {
    let (folder, upper) = (folder("textbook"), "../putnext-c/tests/c/upper.c");
    compile_module(&folder, upper, &["-shared", "-o", PRELOADED]);
    pass(&folder, "textbook", &[], &[]);
}

#[test]
fn a_c_driver_serves_an_unchanged_program() {
    let (folder, fan) = (folder("hosted"), "../putnext-c/tests/c/fan.c");
    compile_module(&folder, fan, &["-shared", "-o", PRELOADED]);
    pass(&folder, "hosted", &[], &[]);
}

#[test]
fn sockets_and_terminals_take_stock_modules() {
    pass(&folder("sockets"), "sockets", &[], &[]);
}

#[cfg(feature = "tls")]
#[test]
fn a_socket_takes_tls() {
    let folder = folder("tls");
    // valgrind takes part of each cipher key for uninitialised, and then all that is encrypted.
    fs::write(folder.join(".valgrindrc"), "--undef-value-errors=no").unwrap();
    let made = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    let pem = made.cert.pem() + &made.signing_key.serialize_pem();
    fs::write(folder.join("localhost.pem"), pem).unwrap();
    pass(&folder, "tls", &[], &["localhost.pem"]);
}

#[test]
fn the_example_needs_only_the_posix_header() {
    let output = run(&folder("hello"), "examples/hello.c", &["-std=gnu89"], &[]);
    assert_eq!(output, "[hello]\n[world]\n");
}

#[test]
fn a_program_may_use_qio_and_nothing_else() {
    let flags = ["-Wl,--as-needed"];
    let output = run(&folder("queues"), "tests/c/queues.c", &flags, &[]);
    assert_eq!(output, "10000 done\n");
}

#[test]
fn each_header_compiles_alone() {
    let folder = folder("headers");
    let entries =
        ["include", "include/sys"].map(|at| fs::read_dir(format!("{ROOT}/{at}")).unwrap());
    let paths = entries
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path());
    let headers: Vec<_> = paths.filter(|path| path.is_file()).collect();
    assert!(headers.len() > 5);
    for standard in ["-std=gnu89", "-std=c17"] {
        let flags = [
            standard,
            "-fsyntax-only",
            "-Wall",
            "-Wextra",
            "-Werror",
            "-xc",
        ];
        succeed(
            cc(&folder)
                .args(flags)
                .arg(format!("-I{ROOT}/include"))
                .args(&headers),
        );
    }
}
