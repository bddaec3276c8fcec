//! Keeps the direction of this crate: a folder uses only the folders below it in the table that opens `lib.rs`.

#![cfg(test)]

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

/// The folders of the table, highest first.
fn layers() -> Vec<&'static str> {
    let rows = include_str!("../src/lib.rs").lines().filter_map(|line| line.strip_prefix("//! | [`"));
    rows.filter_map(|row| row.split('`').next()).collect()
}

/// Each file under `folder`, by its path from `src/`, with its text.
fn sources(folder: &str) -> Vec<(String, String)> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(folder);
    let entries = fs::read_dir(path).unwrap().map(Result::unwrap);
    let found = entries.flat_map(|entry| {
        let name = Path::new(folder).join(entry.file_name()).display().to_string();
        if entry.path().is_dir() { sources(&name) } else { vec![(name, fs::read_to_string(entry.path()).unwrap())] }
    });
    found.collect()
}

fn word(text: &str) -> &str {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or_default()
}

/// The types of a file's inherent `impl` blocks.
fn extended_types(text: &str) -> impl Iterator<Item = &str> {
    let at_line_start = |at: &usize| text[..*at].rsplit('\n').next().unwrap().trim().is_empty();
    let starts =
        text.match_indices("impl").map(|(at, _)| at).filter(at_line_start).filter(|at| word(&text[*at..]) == "impl");
    let headers = starts.map(|at| text[at..].split('{').next().unwrap().split("where").next().unwrap().trim());
    headers.filter(|header| !header.split_whitespace().any(|it| it == "for")).map(|header| {
        let (_, name) = header.rsplit_once("> ").or(header.split_once(' ')).unwrap();
        word(name)
    })
}

fn imports_from_elsewhere(text: &str, folder: &str, name: &str) -> bool {
    let imports = text.split("use crate::").skip(1).map(|rest| rest.split(';').next().unwrap());
    imports
        .filter(|import| word(import) != folder)
        .any(|import| import.split([':', '{', ' ']).any(|it| word(it) == name))
}

/// What is wrong with the files of one folder, which may use itself and those `below` it.
fn faults(folder: &str, below: &[&str], files: &[(String, String)]) -> Vec<String> {
    let lines = || {
        let all = files.iter().flat_map(|(name, text)| text.lines().map(move |line| (name, line)));
        all.filter(|(_, line)| !line.trim_start().starts_with("//"))
    };
    let declared =
        |line: &'_ str| line.split_once("struct ").or(line.split_once("enum ")).map(|(_, it)| word(it).to_owned());
    let own_types: BTreeSet<_> = lines().filter_map(|(_, line)| declared(line)).collect();
    let mut faults = Vec::new();
    for (file, line) in lines() {
        // A name from the crate's root counts too, since the root knows every folder.
        for used in line.split("crate::").skip(1).map(word).filter(|used| *used != folder && !below.contains(used)) {
            faults.push(format!("{file} uses crate::{used}, which is not a folder below it"));
        }
        let depth = file.matches('/').count() + usize::from(!file.ends_with("/mod.rs"));
        if line.contains(&"super::".repeat(depth)) {
            faults.push(format!("{file} leaves its folder through super"));
        }
    }
    // A method needs no import, so one on a lower folder's type could be called from down there unseen.
    for (file, text) in files {
        let foreign = |name: &&str| !own_types.contains(*name) || imports_from_elsewhere(text, folder, name);
        for name in extended_types(text).filter(foreign) {
            faults.push(format!("{file} adds methods to {name}, which is another folder's"));
        }
    }
    faults
}

#[test]
fn each_folder_uses_only_those_below_it() {
    let layers = layers();
    let all = layers.iter().enumerate().flat_map(|(row, folder)| faults(folder, &layers[row + 1..], &sources(folder)));
    assert_eq!(all.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn all_but_the_wiring_is_in_a_folder_of_the_table_that_says_what_it_is_for() {
    let files = sources("");
    let found: BTreeSet<_> = files.iter().filter_map(|(name, _)| name.split('/').next()).collect();
    assert_eq!(found, layers().into_iter().chain(["lib.rs", "service.rs"]).collect());
    for (name, text) in &files {
        assert!(text.starts_with("//! "), "{name} does not open with an account of itself");
    }
}

#[test]
fn every_way_up_is_noticed() {
    let count = |file: &str, text: &str| faults("tokens", &["state"], &[(file.to_owned(), text.to_owned())]).len();
    let fine = "use super::Own;\nuse crate::state::Store;\nuse crate::tokens::Own;\nstruct Own;\nimpl Own {\nimpl Actor for Person {";
    assert_eq!(count("tokens/issue.rs", fine), 0);
    for text in [
        "use crate::oauth::Grant;",
        "    let users = crate::identity::Users::new(store);",
        "use crate::Service;",
        "use crate::{ops, state};",
        "use super::super::ops::Cluster;",
        "impl Store {",
        "impl<'a> Reader<'a> {",
        "    impl Store {",
        "impl<T> Page<T>\nwhere\n    T: Clone,\n{",
        "use crate::state::{Party, Store};\nenum Store {}\nimpl Store {",
    ] {
        assert_eq!(count("tokens/issue.rs", text), 1, "{text}");
    }
    assert_eq!(count("tokens/mod.rs", "use super::ops::Cluster;"), 1);
}
