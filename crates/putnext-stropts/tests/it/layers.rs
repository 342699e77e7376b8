//! The crate's layers, of which each may name only those before it.

use std::fs;
use std::path::Path;

const LAYERS: [&str; 9] = [
    "system", "pipe", "head", "stock", "stream", "names", "world", "calls", "exports",
];
/// What `lib.rs` defines for all of them.
const SHARED: [&str; 3] = ["Errno", "Result", "lock"];

fn text_below(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|it| text_below(&it.unwrap().path())).collect(),
        Err(_) => fs::read_to_string(path).unwrap(),
    }
}

#[test]
fn imports_run_one_way() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for (place, layer) in LAYERS.iter().enumerate() {
        let text = text_below(&source.join(layer));
        let code = text.lines().filter(|line| !line.trim().starts_with("//"));
        for path in code.flat_map(|line| line.split("crate::").skip(1)) {
            let names = match path.strip_prefix('{') {
                Some(list) => Vec::from_iter(list.split(", ")),
                None => vec![path],
            };
            for name in names {
                let mut allowed = LAYERS[..=place].iter().chain(&SHARED);
                assert!(
                    allowed.any(|it| name.starts_with(it)),
                    "{layer} names crate::{name}"
                );
            }
        }
    }
}
