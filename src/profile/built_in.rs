//! The data files of the built-in families, which `build.rs` finds.

/// The texts of the files called `name` in `config/profiles`, `config/profiles/settings` and `config/simulator`.
#[derive(Debug)]
pub struct BuiltInFiles {
    /// Its place in `BUILT_IN`.
    pub index: usize,
    pub name: &'static str,
    pub profile: &'static str,
    pub settings: Option<&'static str>,
    pub simulator: Option<&'static str>,
}

pub const BUILT_IN: &[BuiltInFiles] = include!(concat!(env!("OUT_DIR"), "/built_in.rs"));
