//! Prints the public items in a rustdoc JSON file, one a line. `.ci/steps/api` runs it.

use std::collections::HashSet;
use std::path::Path;

/// Of the traits that the compiler implements, only `Send`, `Sync` and `Unpin` are promised.
const UNPROMISED: [&str; 5] = [
    "::Freeze for",
    "::RefUnwindSafe for",
    "::StructuralPartialEq for",
    "::UnsafeUnpin for",
    "::UnwindSafe for",
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: list_api FILE")?;
    let own = Path::new(&path).file_stem().and_then(|stem| stem.to_str());
    let own = own.ok_or("the file must be named after its crate")?;
    let api = public_api::Builder::from_rustdoc_json(&path)
        .omit_blanket_impls(true)
        .build()?;
    let is_trait_impl = |line: &str| line.starts_with("impl") && line.contains(" for ");
    let trait_impls: HashSet<_> = (api.items())
        .filter(|item| is_trait_impl(&item.to_string()))
        .map(|item| item.id())
        .collect();
    for item in api.items() {
        let line = item.to_string();
        // The trait already says what methods an implementation has.
        let is_implied = line.starts_with("pub fn")
            && item.parent_id().is_some_and(|id| trait_impls.contains(&id));
        if !is_implied && !UNPROMISED.iter().any(|name| line.contains(name)) {
            println!("{}", shorten(&line, own));
        }
    }
    Ok(())
}

/// Drops the modules from other crates' names, since they may be private and move about.
fn shorten(line: &str, own: &str) -> String {
    let in_path = |c: char| c.is_alphanumeric() || c == '_' || c == ':';
    let shorten_path = |path: &str| match path.split("::").collect::<Vec<_>>()[..] {
        [first, ..] if first == own => path.into(),
        [_, "io", .., name] => format!("io::{name}"),
        ["core" | "alloc" | "std", .., name] => name.into(),
        [first, .., name] => format!("{first}::{name}"),
        _ => path.into(),
    };
    line.split_inclusive(|c| !in_path(c))
        .map(shorten_path)
        .collect()
}
