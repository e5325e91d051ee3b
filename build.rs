//! Lists the built-in families for `src/profile/built_in.rs`: one for each file in `config/profiles`.

use std::path::Path;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=config/profiles");
    println!("cargo::rerun-if-changed=config/simulator");

    let mut names = Vec::new();
    for entry in fs::read_dir("config/profiles")? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        // Editors keep hidden files beside the one that is open.
        if name.ends_with(".toml") && !name.starts_with('.') {
            names.push(name);
        }
    }
    names.sort();

    let mut list = String::new();
    for (index, name) in names.iter().enumerate() {
        let profile = include(&format!("config/profiles/{name}"));
        let settings = include_if_present(&format!("config/profiles/settings/{name}"));
        let simulator = include_if_present(&format!("config/simulator/{name}"));
        list += &format!("BuiltInFiles {{ index: {index}, name: {name:?},\n");
        list += &format!("  profile: {profile},\n  settings: {settings},\n  simulator: {simulator} }},\n");
    }
    let folder = env::var_os("OUT_DIR").ok_or_else(|| io::Error::other("OUT_DIR is not set"))?;
    fs::write(Path::new(&folder).join("built_in.rs"), format!("&[\n{list}]\n"))
}

fn include(path: &str) -> String {
    format!("include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/\", {path:?}))")
}

fn include_if_present(path: &str) -> String {
    if Path::new(path).exists() { format!("Some({})", include(path)) } else { "None".to_owned() }
}
