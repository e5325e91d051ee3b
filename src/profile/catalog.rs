//! All known profiles, and the names of their models.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use super::built_in::{BUILT_IN, BuiltInFiles};
use super::family::Profile;
use super::format::Model;
use super::load::load;
use crate::util::text::{Problem, Problems, Source, squash, suggest};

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
    /// In the order of identification.
    pub profiles: Vec<Arc<Profile>>,
}

impl Catalog {
    pub fn built_in() -> Self {
        static PROFILES: LazyLock<Vec<Arc<Profile>>> = LazyLock::new(|| {
            let load = |files: &'static BuiltInFiles| load(&Source::new(files.name, files.profile), Some(files));
            let profiles = BUILT_IN.iter().map(|files| load(files).expect("the tests load every built-in profile"));
            let mut profiles: Vec<_> = profiles.map(Arc::new).collect();
            profiles.sort_by_key(|profile| profile.identify.as_ref().and_then(|it| it.rank).unwrap_or(u16::MAX));
            profiles
        });
        Self { profiles: PROFILES.clone() }
    }

    /// Adds a user's profile. It wins over the built-in ones, and the note says where it does.
    pub fn add(&mut self, source: &Source) -> Result<Option<Problem>, Problems> {
        let profile = Arc::new(load(source, None)?);
        let about_file = |message| Problem { file: source.path.clone(), line: None, message };
        let (built_in, own): (Vec<_>, Vec<_>) = self.profiles.iter().partition(|known| known.built_in.is_some());
        if let Some(taken) = clashes(&own, &profile).first() {
            return Err(about_file(format!("your profiles have the {taken} twice: change one of them")).into());
        }
        let replaced = clashes(&built_in, &profile).join(", ");
        self.profiles.push(profile);
        let note = format!("it takes the place of the built-in {replaced}: remove it to use what is built in");
        Ok((!replaced.is_empty()).then(|| about_file(note)))
    }

    /// Whether it is a built-in model whose name one of the user's has taken.
    pub(super) fn is_replaced(&self, id: &ModelId) -> bool {
        let own = self.profiles.iter().filter(|profile| profile.built_in.is_none());
        let mut own_models = own.flat_map(|profile| &profile.models);
        id.profile.built_in.is_some() && own_models.any(|model| squash(&model.name) == squash(id.name()))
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
        // A variant whose part number is not known goes by a name such as "EM24 (code 45)", which stays valid.
        let is_variant = |rest: &str| rest.contains("av") || rest.starts_with("code");
        let is_part_number = |id: &ModelId| wanted.strip_prefix(&squash(id.name())).is_some_and(is_variant);
        let mut models = Vec::from_iter(self.models().filter(|id| !self.is_replaced(id)));
        models.sort_by_key(|id| id.profile.built_in.is_some());
        let models = || models.iter().cloned();
        let found = (models().find(|id| squash(id.name()) == wanted).map(|id| (id, None)))
            .or_else(|| models().find_map(by_variant))
            .or_else(|| models().find(is_part_number).map(|id| (id, None)));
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

/// The names and codes that are there twice once `new` joins the `known` profiles.
fn clashes(known: &[&Arc<Profile>], new: &Arc<Profile>) -> Vec<String> {
    let (mut families, mut names, mut codes, mut twice) =
        (BTreeSet::new(), BTreeSet::new(), BTreeSet::new(), Vec::new());
    for profile in known.iter().chain([&new]) {
        twice.extend((!families.insert(&profile.family)).then(|| format!("family {:?}", profile.family)));
        for model in &profile.models {
            twice.extend((!names.insert(squash(&model.name))).then(|| format!("model {:?}", model.name)));
            let Some(identify) = &profile.identify else { continue };
            let taken = model.variants.iter().filter(|variant| !codes.insert((identify.at, variant.code)));
            twice.extend(taken.map(|variant| format!("code {}", variant.code)));
        }
    }
    twice
}
