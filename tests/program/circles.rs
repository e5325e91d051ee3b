//! The modules stand in the order of `docs/architecture.md`, and no folder holds a circle.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// A module's path from the crate's root.
type Module = Vec<String>;
/// For each module, the siblings that it uses. A folder's own `mod.rs` counts as its child "mod".
type Uses = BTreeMap<Module, BTreeSet<Module>>;

/// The code of each module, without its comments and tests.
fn read_modules(folder: &Path, parent: &Module, modules: &mut BTreeMap<Module, String>) {
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let module = [parent.clone(), vec![name.to_owned()]].concat();
        if ["tests", "testing", "lib", "main"].contains(&name) {
            continue;
        } else if path.is_dir() {
            read_modules(&path, &module, modules);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = std::fs::read_to_string(&path).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
            modules.insert(module, Vec::from_iter(code.filter(|line| !line.trim_start().starts_with("//"))).join("\n"));
        }
    }
}

/// The paths that `text` begins with: `a::{b, c::D}` is `a::b` and `a::c::D`. Also gives the text after them.
fn leading_paths(text: &str) -> (Vec<Module>, &str) {
    let text = text.trim_start();
    if let Some(mut rest) = text.strip_prefix('{') {
        let mut all = Vec::new();
        while !rest.trim_start().starts_with('}') {
            let (paths, after) = leading_paths(rest);
            all.extend(paths);
            rest = after[after.find([',', '}']).unwrap()..].trim_start_matches(',');
        }
        return (all, &rest.trim_start()[1..]);
    }
    let (name, rest) = text.split_at(text.find(|it: char| !it.is_alphanumeric() && it != '_').unwrap_or(text.len()));
    let (tails, rest) = rest.strip_prefix("::").map_or((vec![Vec::new()], rest), leading_paths);
    (tails.into_iter().map(|tail| [vec![name.to_owned()], tail].concat()).collect(), rest)
}

/// Every path in the code, from the crate's root. Those that begin with something else are taken to name a child.
fn paths_in(file: &Module, code: &str) -> Vec<Module> {
    let own = file.strip_suffix(&["mod".to_owned()]).unwrap_or(file);
    let (mut found, mut rest) = (Vec::new(), code);
    while let Some(colons) = rest.find("::") {
        let start = rest[..colons].trim_end_matches(|it: char| it.is_alphanumeric() || it == '_').len();
        let (paths, after) = leading_paths(&rest[start..]);
        for path in paths {
            let mut whole = own.to_vec();
            for name in path {
                match name.as_str() {
                    "crate" => whole.clear(),
                    "super" => drop(whole.pop()),
                    "self" => {}
                    _ => whole.push(name),
                }
            }
            found.push(whole);
        }
        rest = after;
    }
    found
}

fn find_uses(modules: &BTreeMap<Module, String>) -> Uses {
    let exists = |module: &[String]| modules.keys().any(|file| file.starts_with(module));
    let child = |parent: &[String], name: &str| [parent, &[name.to_owned()]].concat();
    let mut uses = Uses::new();
    for (file, code) in modules {
        // A `pub use` only passes a name on.
        let own_code = String::from_iter(code.split_inclusive(';').filter(|item| !item.contains("pub use ")));
        for path in paths_in(file, &own_code) {
            let depth = file.iter().zip(&path).take_while(|(one, other)| one == other).count();
            let (Some(user), Some(name)) = (file.get(..=depth), path.get(depth)) else { continue };
            let (parent, mod_file) = (&file[..depth], child(&file[..depth], "mod"));
            let used = if exists(&child(parent, name)) {
                child(parent, name)
            } else {
                let in_mod = modules.get(&mod_file).map(|code| paths_in(&mod_file, code)).unwrap_or_default();
                let origin = in_mod.iter().find(|it| it.starts_with(parent) && it.last() == Some(name));
                origin.map(|it| it[..=depth].to_vec()).filter(|it| exists(it)).unwrap_or(mod_file)
            };
            if used != user {
                uses.entry(user.to_vec()).or_default().insert(used);
            }
        }
    }
    uses
}

/// Each use that is part of a circle.
fn circles(modules: &BTreeMap<Module, String>) -> Vec<String> {
    let uses = find_uses(modules);
    let leads_to = |from: &Module, to: &Module| {
        let (mut seen, mut next) = (BTreeSet::new(), vec![from]);
        while let Some(module) = next.pop() {
            next.extend(uses.get(module).into_iter().flatten().filter(|used| seen.insert(*used)));
        }
        seen.contains(to)
    };
    let pairs = uses.iter().flat_map(|(user, used)| used.iter().map(move |used| (user, used)));
    let circular = pairs.filter(|(user, used)| leads_to(used, user));
    circular.map(|(user, used)| format!("{} uses {}", user.join("::"), used.join("::"))).collect()
}

fn source() -> BTreeMap<Module, String> {
    let mut modules = BTreeMap::new();
    read_modules(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &Vec::new(), &mut modules);
    modules
}

#[test]
fn each_module_uses_only_those_below_it_in_the_architecture_page() {
    let page = include_str!("../../docs/architecture.md");
    let table = page.lines().skip_while(|line| !line.starts_with("| In `src/`")).skip(2);
    let order = Vec::from_iter(table.map_while(|row| row.split('`').nth(1)));
    let modules = source();
    assert_eq!(BTreeSet::from_iter(order.clone()), modules.keys().map(|module| module[0].as_str()).collect());

    let row_of = |module: &Module| order.iter().position(|name| *name == module[0]);
    for (user, used) in find_uses(&modules).iter().filter(|(user, _)| user.len() == 1) {
        for used in used {
            assert!(row_of(used) > row_of(user), "{user:?} uses {used:?}, which stands above it");
        }
    }
}

#[test]
fn the_source_has_no_circles() {
    let modules = source();
    assert!(find_uses(&modules)[&vec!["store".to_owned()]].contains(&vec!["poll".to_owned()]));
    assert_eq!(circles(&modules), [""; 0]);
}

#[test]
fn a_circle_is_found_between_folders_and_through_a_name_that_is_passed_on() {
    let of = |files: &[(&str, &str)]| {
        let module = |path: &str| path.split('/').map(str::to_owned).collect();
        circles(&files.iter().map(|(path, code)| (module(path), (*code).to_owned())).collect())
    };
    let between = [("a/x", "use crate::{b::B, c};"), ("b", "fn f() { crate::a::g() }"), ("c", "")];
    assert_eq!(of(&between), ["a uses b", "b uses a"]);
    let inside = [("a/mod", "pub use x::X;"), ("a/x", "use super::y::Y;"), ("a/y", "use super::X;")];
    assert_eq!(of(&inside), ["a::x uses a::y", "a::y uses a::x"]);
}
