//! All known profiles, and the names of their models.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use super::load::load;
use super::{Model, Profile};
use crate::text::{Problem, Problems, Source, suggest};

/// In the order of identification: a WM14 Basic answers the Advanced's question with noise.
pub(super) const BUILT_IN: [&str; 5] = [
    include_str!("../../config/profiles/em500.toml"),
    include_str!("../../config/profiles/wm15.toml"),
    include_str!("../../config/profiles/wm50.toml"),
    include_str!("../../config/profiles/wm14-basic.toml"),
    include_str!("../../config/profiles/wm14-advanced.toml"),
];

#[derive(Clone, Debug, PartialEq)]
pub struct ModelId {
    pub profile: Arc<Profile>,
    pub(super) index: usize,
}

impl ModelId {
    pub fn model(&self) -> &Model {
        &self.profile.models[self.index]
    }

    pub fn name(&self) -> &str {
        &self.model().name
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Catalog {
    pub profiles: Vec<Arc<Profile>>,
}

impl Catalog {
    pub fn built_in() -> Self {
        static PROFILES: LazyLock<Vec<Arc<Profile>>> = LazyLock::new(|| {
            let parse =
                |text| load(&Source::new("built-in", text), true).expect("the tests load every built-in profile");
            BUILT_IN.map(parse).map(Arc::new).into()
        });
        Self { profiles: PROFILES.clone() }
    }

    /// Adds a user's profile.
    pub fn add(&mut self, source: &Source) -> Result<(), Problems> {
        let profile = Arc::new(load(source, false)?);
        let problem = |message| Problem { file: source.path.clone(), line: None, message };
        if self.profiles.iter().any(|known| known.family == profile.family) {
            return Err(problem(format!("there is a family {:?} already: choose another name", profile.family)).into());
        }
        let (mut names, mut codes) = (BTreeSet::new(), BTreeSet::new());
        for profile in self.profiles.iter().chain([&profile]) {
            for model in &profile.models {
                if !names.insert(squash(&model.name)) {
                    return Err(
                        problem(format!("there is a model {:?} already: choose another name", model.name)).into()
                    );
                }
                let at = profile.identify.as_ref().map(|identify| identify.at);
                if let Some(taken) =
                    model.variants.iter().find(|variant| at.is_some() && !codes.insert((at, variant.code)))
                {
                    return Err(problem(format!("the code {} belongs to another model", taken.code)).into());
                }
            }
        }
        self.profiles.push(profile);
        Ok(())
    }

    pub fn models(&self) -> impl Iterator<Item = ModelId> {
        self.profiles
            .iter()
            .flat_map(|profile| (0..profile.models.len()).map(|index| ModelId { profile: profile.clone(), index }))
    }

    /// Takes a model's name in any spelling, or a full part number. Gives the variant's code if one is named.
    pub fn find(&self, name: &str) -> Result<(ModelId, Option<u16>), String> {
        let wanted = squash(name);
        let by_variant = |id: ModelId| {
            let code = id.model().variants.iter().find(|variant| squash(&variant.name) == wanted)?.code;
            Some((id, Some(code)))
        };
        let is_part_number =
            |id: &ModelId| wanted.strip_prefix(&squash(id.name())).is_some_and(|rest| rest.contains("av"));
        let found = (self.models().find(|id| squash(id.name()) == wanted).map(|id| (id, None)))
            .or_else(|| self.models().find_map(by_variant))
            .or_else(|| self.models().find(is_part_number).map(|id| (id, None)));
        found.ok_or_else(|| {
            let names: Vec<_> =
                self.profiles.iter().flat_map(|profile| &profile.models).map(|model| &*model.name).collect();
            let related = |known: &&str| known.split_once('-').is_some_and(|(series, _)| wanted.starts_with(series));
            let related: Vec<_> = names.iter().copied().filter(related).collect();
            match related.len() {
                0 | 1 => format!("unknown model {name:?}: {}", suggest(name, &names)),
                _ => format!(
                    "{name:?} can be {}: write one, or leave `model` out to have it detected",
                    related.join(" or ")
                ),
            }
        })
    }

    /// Every label that a profile can set.
    pub fn labels(&self) -> BTreeSet<&str> {
        let values = self.profiles.iter().flat_map(|profile| &profile.values);
        let repeats = self.profiles.iter().flat_map(|profile| profile.repeats.values());
        let fixed = values.flat_map(|value| value.labels.iter().map(|(label, _)| &**label));
        fixed
            .chain(repeats.flat_map(|repeat| repeat.in_use_label.as_deref().into_iter().chain([&*repeat.label])))
            .collect()
    }
}

fn squash(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
