//! Imports run one way, in every published crate.
//!
//! A *part* is a file or folder in the folder that is being checked. No parts may name each other
//! in a circle, and where a crate gives an order for them, each names only those before it. Unit
//! tests may name anything.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};

/// The parts that each part names, each with one name by which it does so.
type Imports = BTreeMap<String, BTreeMap<String, String>>;

#[test]
fn the_core_is_in_layers() {
    // A module's procedures take a `Queue`, so whatever calls one has to name it.
    let imports = imports("putnext-core/src", |_, name| name == "Queue");
    let order = "vocabulary store stack queue codec head change engine handle loom_models";
    assert_in_order(&imports, order);
}

#[test]
fn a_type_of_the_core_gets_its_methods_in_its_own_layer() {
    let homes = [
        ("Store", "store"),
        ("Stack", "stack"),
        ("Queue", "queue"),
        ("StreamHead", "head"),
        ("Changes", "change"),
        ("Head", "handle"),
    ];
    let parts = parts(&crates().join("putnext-core/src"));
    for (name, home) in homes {
        let adds_methods = |(path, _): &(PathBuf, usize)| {
            let text = fs::read_to_string(path).unwrap();
            [" ", "<"]
                .iter()
                .any(|end| text.contains(&format!("\nimpl {name}{end}")))
        };
        let found = parts
            .iter()
            .filter(|(_, files)| files.iter().any(adds_methods));
        assert_eq!(
            Vec::from_iter(found.map(|(part, _)| part)),
            [home],
            "{name}"
        );
    }
}

#[test]
fn the_command_is_in_layers() {
    let order = "system report hints view args relay control top service commands";
    assert_in_order(&imports("putnext-cli/src", |_, _| false), order);
    for folder in ["putnext-cli/src/relay", "putnext-cli/src/service"] {
        assert_no_circle(imports(folder, |_, _| false));
    }
}

#[test]
fn the_c_crates_are_in_layers() {
    let order = "abi threads host pair stage routines library layouts";
    assert_in_order(&imports("putnext-c/src", |_, _| false), order);
    let order = "system pipe head stock stream names world calls exports";
    assert_in_order(&imports("putnext-stropts/src", |_, _| false), order);
}

#[test]
fn the_library_has_no_circle() {
    // An engine opens streams, and a stream can make its own engine.
    let is_exempt = |part: &str, name: &str| (part, name) == ("engine", "Stream");
    assert_no_circle(imports("putnext/src", is_exempt));
}

#[test]
fn the_modules_have_no_circle() {
    // The vector loops of several formats are kept together, for the sake of their `unsafe`.
    assert_no_circle(imports("putnext-modules/src", |part, _| part == "vector"));
}

#[test]
fn qio_has_no_circle() {
    // Several files add methods to `Queue`, and one of its methods starts a `Builder`.
    let is_exempt = |_: &str, name: &str| matches!(name, "Queue" | "Builder");
    assert_no_circle(imports("putnext-qio/src", is_exempt));
}

#[test]
fn the_message_crate_has_no_circle() {
    // Several files add methods to `Message`. A buffer knows the pool and the quota that it goes
    // back to, and those hold buffers.
    let is_exempt = |_: &str, name: &str| matches!(name, "Message" | "pool" | "Quota" | "raw");
    assert_no_circle(imports("putnext-msg/src", is_exempt));
}

#[test]
fn every_way_to_write_an_import_is_seen() {
    let source = r#"
        use crate::{a::{B, C}, D as E};
        use super::super::f;
        use super::sibling;
        /// [`crate::Comment`]
        fn g() { crate::h::i("crate::Text"); }
        mod inner { use super::super::super::j; }
        #[cfg(test)]
        mod tests { use crate::Test; }
    "#;
    let mut names = Vec::new();
    find_names(source.parse().unwrap(), 2, true, &mut names);
    assert_eq!(names, ["a", "D", "f", "h", "j"]);
}

#[test]
#[should_panic(expected = "a circle")]
fn a_circle_is_found() {
    let names = |from: &str, to: &str| (from.into(), [(to.into(), to.into())].into());
    assert_no_circle([names("a", "b"), names("b", "c"), names("c", "a")].into());
}

fn assert_in_order(imports: &Imports, order: &str) {
    let place = |part: &str| {
        let place = order.split(' ').position(|layer| layer == part);
        place.unwrap_or_else(|| panic!("`{part}` is in no layer"))
    };
    for (part, named) in imports {
        let own = place(part);
        for (other, name) in named {
            assert!(place(other) < own, "{part} names `{name}`, of {other}");
        }
    }
}

/// Takes away each part that cannot be on a circle, until none is left.
fn assert_no_circle(mut imports: Imports) {
    while !imports.is_empty() {
        let left = BTreeSet::from_iter(imports.keys().cloned());
        let named = BTreeSet::from_iter(imports.values().flat_map(|it| it.keys().cloned()));
        imports.retain(|part, names| {
            names.retain(|other, _| left.contains(other));
            named.contains(part) && !names.is_empty()
        });
        assert!(imports.len() < left.len(), "a circle: {imports:#?}");
    }
}

/// Reads the parts of `folder`, leaving out a name if `is_exempt` says so of that part and name.
fn imports(folder: &str, is_exempt: fn(&str, &str) -> bool) -> Imports {
    let (is_root, folder) = (folder.ends_with("/src"), crates().join(folder));
    let parts = parts(&folder);
    assert!(parts.len() > 1, "{folder:?} has no parts");
    let own_file = folder.join(if is_root { "lib.rs" } else { "mod.rs" });
    let mut homes = reexports(tokens(&own_file));
    homes.retain(|_, home| parts.contains_key(home));
    homes.extend(parts.keys().map(|part| (part.clone(), part.clone())));

    let read = |(part, files): (String, Vec<(PathBuf, usize)>)| {
        let mut names = Vec::new();
        for (path, depth) in files {
            find_names(tokens(&path), depth, is_root, &mut names);
        }
        names.retain(|name| !is_exempt(&part, name));
        let named = (names.into_iter()).filter_map(|name| Some((homes.get(&name)?.clone(), name)));
        let others = named.filter(|(home, _)| *home != part).collect();
        (part, others)
    };
    parts.into_iter().map(read).collect()
}

fn crates() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
}

/// Each part's files, with the number of `super`s that lead from that file to `folder`.
fn parts(folder: &Path) -> BTreeMap<String, Vec<(PathBuf, usize)>> {
    let mut all = BTreeMap::<_, Vec<_>>::new();
    for path in fs::read_dir(folder).unwrap().map(|it| it.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        if path.is_dir() {
            let below = parts(&path).into_values().flatten();
            let own = Some((path.join("mod.rs"), 0)).filter(|(own, _)| own.exists());
            let files = below.chain(own).map(|(file, depth)| (file, depth + 1));
            all.entry(name).or_default().extend(files);
        } else if path.extension().is_some_and(|end| end == "rs")
            && !matches!(&*name, "lib" | "main" | "mod" | "tests")
        {
            all.entry(name).or_default().push((path, 1));
        }
    }
    all
}

fn tokens(path: &Path) -> TokenStream {
    fs::read_to_string(path).unwrap().parse().unwrap()
}

/// The first word in the path of each name that a file imports: `a`, for `B` in `use a::{B, C};`.
fn reexports(file: TokenStream) -> BTreeMap<String, String> {
    let (mut homes, text) = (BTreeMap::new(), file.to_string());
    for statement in text.split(';').filter_map(|it| it.rsplit_once("use ")) {
        let words = (statement.1).split(|c: char| !c.is_alphanumeric() && c != '_');
        let mut words = words.filter(|word| !matches!(*word, "" | "self" | "crate"));
        let home = words.next().unwrap_or_default();
        homes.extend(words.map(|name| (name.into(), home.into())));
    }
    homes
}

/// Adds the names that follow `depth` `super`s or, if `is_root`, `crate`.
fn find_names(code: TokenStream, depth: usize, is_root: bool, names: &mut Vec<String>) {
    let code = Vec::from_iter(code);
    let is_word = |at: usize, word: &str| matches!(&code[at], TokenTree::Ident(it) if it == word);
    let is_mark = |at: usize, mark: char| matches!(code.get(at), Some(TokenTree::Punct(it)) if it.as_char() == mark);
    let (mut supers, mut is_test) = (0, false);
    for (at, token) in code.iter().enumerate() {
        match token {
            TokenTree::Group(attribute) if at > 0 && is_mark(at - 1, '#') => {
                let text = attribute.to_string().replace(' ', "");
                is_test |= text.starts_with("[cfg(test") || text.starts_with("[cfg(all(test");
            }
            TokenTree::Group(group) => {
                let is_module = at >= 2 && is_word(at - 2, "mod");
                if !(std::mem::take(&mut is_test) && is_module) {
                    find_names(
                        group.stream(),
                        depth + usize::from(is_module),
                        is_root,
                        names,
                    );
                }
            }
            TokenTree::Ident(word) if is_mark(at + 1, ':') && is_mark(at + 2, ':') => {
                supers = if word == "super" { supers + 1 } else { 0 };
                if supers == depth || (is_root && word == "crate") {
                    names.extend(first_words(&code[at + 3]));
                }
            }
            TokenTree::Punct(mark) if mark.as_char() == ':' => {}
            TokenTree::Punct(mark) if mark.as_char() == ';' => (supers, is_test) = (0, false),
            _ => supers = 0,
        }
    }
}

/// The word itself, or the first word of each path in a list.
fn first_words(token: &TokenTree) -> Vec<String> {
    let TokenTree::Group(list) = token else {
        return vec![token.to_string()];
    };
    let list = Vec::from_iter(list.stream());
    let paths = list.split(|it| matches!(it, TokenTree::Punct(mark) if mark.as_char() == ','));
    paths
        .filter_map(|path| Some(path.first()?.to_string()))
        .collect()
}
