//! The manual's reference of config keys, held against the keys that the program takes.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use crate::harness::PROGRAM;

const REFERENCE: &str = include_str!("../../docs/configuration.md");
const NO_KEY: &str = "zzz";

/// What stands between backticks.
fn quoted(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
}

/// The keys that `check` offers in place of the unknown one in `config`, if it gets that far.
fn keys_offered_for(config: &str) -> Option<Vec<String>> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(file.path(), config).unwrap();
    let output = Command::new(PROGRAM)
        .arg("check")
        .arg(file.path())
        .output()
        .unwrap();
    let complaint = String::from_utf8(output.stderr).unwrap();
    let (_, offer) = complaint.split_once(&format!("unknown key `{NO_KEY}`"))?;
    Some(quoted(offer).map(String::from).collect())
}

/// The dotted paths of all keys in and below the table that the TOML `headers` end in.
fn keys_taken(headers: &str, prefix: &str) -> BTreeSet<String> {
    let keys = keys_offered_for(&format!("{headers}{NO_KEY} = 1\n"));
    let mut paths = BTreeSet::new();
    for key in keys.unwrap_or_default() {
        let path = format!("{prefix}{key}");
        // It may be a table, or a list of tables.
        for header in [format!("[{path}]"), format!("[[{path}]]")] {
            let inner = keys_taken(&format!("{headers}{header}\n"), &format!("{path}."));
            paths.extend(inner);
        }
        paths.insert(path);
    }
    paths
}

/// The dotted paths in the first column of the reference's tables.
///
/// A heading cell names the TOML tables, as in `[drive]`. A cell below it names their keys, and
/// then any keys of a list's entries, as in `[{start, bytes}]`.
fn keys_listed() -> BTreeSet<String> {
    let mut paths = BTreeSet::new();
    let mut tables = Vec::new();
    for line in REFERENCE.lines() {
        let Some(cell) = line.strip_prefix('|').and_then(|row| row.split('|').next()) else {
            tables.clear();
            continue;
        };
        let mut key = "";
        for name in quoted(cell) {
            let bare = name.trim_matches(['[', ']', '{', '}']);
            if name.starts_with("[{") {
                for inner in bare.split(", ") {
                    paths.extend(tables.iter().map(|table| format!("{table}.{key}.{inner}")));
                }
            } else if name.starts_with('[') {
                tables.push(bare);
                paths.insert(bare.to_owned());
            } else {
                key = name;
                paths.extend(tables.iter().map(|table| format!("{table}.{key}")));
            }
        }
    }
    paths
}

#[test]
fn the_reference_lists_exactly_the_keys_that_the_program_takes() {
    let mut taken = keys_taken("", "");
    // Its keys are the user's names for the axes, under which the other tables stand again.
    assert!(taken.remove("axes"), "{taken:?}");
    let listed = keys_listed();
    let lacking: Vec<_> = taken.difference(&listed).collect();
    let stale: Vec<_> = listed.difference(&taken).collect();
    assert!(
        lacking.is_empty() && stale.is_empty(),
        "docs/configuration.md lacks {lacking:?}, and lists {stale:?}, which the program refuses"
    );
}
