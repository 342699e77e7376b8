//! The manual holds together: its links lead somewhere, and no page is left out.

use std::fs;
use std::path::{Path, PathBuf};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

/// Each page's path from the root, and its text.
fn pages() -> Vec<(PathBuf, String)> {
    let mut pages = Vec::new();
    for folder in ["", "docs", "docs/spec", "fuzz"].map(Path::new) {
        for entry in fs::read_dir(Path::new(ROOT).join(folder)).unwrap() {
            let entry = entry.unwrap();
            if entry.path().extension().is_some_and(|end| end == "md") {
                let text = fs::read_to_string(entry.path()).unwrap();
                pages.push((folder.join(entry.file_name()), text));
            }
        }
    }
    pages
}

/// The lines that are not in a block of code.
fn prose(text: &str) -> impl Iterator<Item = &str> {
    text.split("\n```").step_by(2).flat_map(str::lines)
}

/// The targets of the links within the repository.
fn links(text: &str) -> impl Iterator<Item = &str> {
    let starts = prose(text).flat_map(|line| line.split("](").skip(1));
    let targets = starts.filter_map(|rest| Some(rest.split_once(')')?.0));
    targets.filter(|target| !target.contains("://"))
}

/// The names that GitHub gives the headings.
fn anchors(text: &str) -> impl Iterator<Item = String> {
    let headings = prose(text).filter_map(|line| line.strip_prefix('#')?.split_once(' '));
    headings.map(|(_, title)| {
        let mut name = title.to_lowercase().replace(' ', "-");
        name.retain(|c| c.is_alphanumeric() || c == '-' || c == '_');
        name
    })
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let (mut broken, mut checked) = (Vec::new(), 0);
    for (page, text) in pages() {
        for link in links(&text) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let mut target = Path::new(ROOT).join(&page);
            if !file.is_empty() {
                target.set_file_name(file);
            }
            let has_anchor = |text: String| anchors(&text).any(|name| name == anchor);
            let is_sound = match anchor {
                "" => target.exists(),
                _ => fs::read_to_string(target).is_ok_and(has_anchor),
            };
            broken.extend((!is_sound).then(|| format!("{}: {link}", page.display())));
            checked += 1;
        }
    }
    assert!(checked > 100, "only {checked} links were found");
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn every_page_is_in_the_readme_and_its_rust_is_run() {
    let (readme, doctests) = (
        include_str!("../../../README.md"),
        include_str!("../src/lib.rs"),
    );
    for (page, text) in pages() {
        let Some(name) = page
            .file_name()
            .filter(|_| page.parent() == Some("docs".as_ref()))
        else {
            continue;
        };
        let path = format!("docs/{}", name.display());
        assert!(
            links(readme).any(|link| link == path),
            "the README lacks {path}"
        );
        assert!(
            !text.contains("```rust") || doctests.contains(&path),
            "lib.rs lacks {path}"
        );
        assert!(
            !text.contains("```rust,ignore"),
            "{path} has an example that is not compiled"
        );
    }
}
