//! Lists the headers, so that the library can carry them, and notes a sanitizer.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=include");
    // Stable Rust cannot test `cfg(sanitize)`.
    println!("cargo::rustc-check-cfg=cfg(putnext_tsan)");
    if let Ok(sanitizer) = env::var("CARGO_CFG_SANITIZE") {
        if sanitizer.contains("thread") {
            println!("cargo::rustc-cfg=putnext_tsan");
        }
        println!("cargo::rustc-env=PUTNEXT_IS_SANITIZED=1");
        // The modules that the tests load call the sanitizer's runtime, which is in the test.
        println!("cargo::rustc-link-arg-tests=-rdynamic");
    }
    let root = env::current_dir()?.join("include");
    let mut paths = Vec::new();
    collect(&root, &mut paths)?;
    paths.sort();
    let mut list = String::from("&[\n");
    for path in paths {
        let name = path.strip_prefix(&root).unwrap_or(&path).display();
        let file = format!("concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/include/{name}\")");
        _ = writeln!(list, "(\"{name}\", include_str!({file})),");
    }
    let out = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default());
    fs::write(out.join("headers.rs"), list + "]")
}

fn collect(folder: &Path, paths: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            collect(&path, paths)?;
        } else if path.extension().is_some_and(|extension| extension == "h") {
            paths.push(path);
        }
    }
    Ok(())
}
