//! What holds for every profile and every reply.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::EXAMPLE;
use crate::profile::built_in::BUILT_IN;
use crate::profile::limits::MAX_POINTS;
use crate::profile::load::load;
use crate::profile::{Catalog, Decoded, Identity, Image, ModelId, Options, Profile, Selection, Setup};
use crate::util::testing::seeded;
use crate::util::text::Source;

/// Short, so that most mutations meet.
const SMALL: &str = r#"
format = 1
family = "small"
protocol = { function = 4, addresses_per_word = 1, low_byte_first_when = "!a", max_words = 125 }
repeat.channel = { range = [1, 9], in_use = "b", in_use_label = "kind", in_use_values = ["p", "q"] }
[[table]]
type = "u16"
values = [
  { at = 0, fact = "a", byte_order = "high-first" },
  { at = 2, fact = "b", each = "channel", bits = [0, 1] },
  { at = 4, metric = "t_info", type = "text", length = 5 },
  { at = 6, metric = "u", group = "live", bit = 3, each = { channel = 7, phase = 1 } },
  { at = 8, metric = "v", group = "live", type = "i64", scale = 3, offset = 2, times = ["a"], none = [1] },
  { at = 10, metric = "w", group = "live", decode = "harmonic-share", each = { phase = 80, channel = 0 } },
  { at = 12, metric = "x", group = "live", type = "u8", byte = 1, pages = { max = 2 }, when = "a" },
  { at = 14, metric = "y", group = "live", decode = "clock-offset" },
]"#;

const NUMBERS: &[&str] =
    &["0", "1", "2", "7", "31", "63", "64", "255", "999", "65535", "-1", "1e308", "nan", "9223372036854775807"];
const WORDS: &[&str] = &[
    "u8",
    "i8",
    "u48",
    "i64",
    "u64",
    "f16",
    "f32",
    "f64",
    "text",
    "decimal",
    "negative",
    "hours-minutes",
    "harmonic-share",
    "clock-offset",
    "nibble-version",
    "letter-version",
    "letter",
    "low-bytes",
    "whole-and-thousandths",
    "phase",
    "line",
    "channel",
    "a",
    "!b",
    "u",
    "",
];

/// Replaces the chosen numbers and strings, which mostly leaves valid TOML.
fn mutate(text: &str, edits: &[(Index, &str, &str)]) -> String {
    let mut tokens: Vec<String> = text.split_inclusive([' ', ',', '[', ']', '\n']).map(String::from).collect();
    let is_value = |token: &String| token.starts_with(|c: char| c.is_ascii_digit() || c == '"');
    let values = Vec::from_iter((0..tokens.len()).filter(|index| is_value(&tokens[*index])));
    for (index, number, word) in edits {
        let token = &mut tokens[*index.get(&values)];
        let end = &token[token.len() - 1..];
        *token = if token.starts_with('"') { format!("\"{word}\"{end}") } else { format!("{number}{end}") };
    }
    tokens.concat()
}

/// Lays out and decodes a meter whose words are random, small ones being likelier.
fn exercise(profile: Arc<Profile>, seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let index = random.usize(..profile.models.len());
    let code = random.choice(&profile.models[index].variants).map(|variant| variant.code);
    let identity = Identity { model: ModelId { profile: profile.clone(), index }, code };
    let variables = Vec::from_iter(profile.values.iter().filter_map(|value| value.variable.clone()));
    let selections = ["channel", "load", "map"].map(|repeat| {
        let variables = (1..=250).filter_map(|item| Some((item, random.choice(&variables)?.clone()))).collect();
        let only = random.bool().then(|| vec![1, 2, 48, 999]);
        (repeat.to_owned(), Selection { only, variables, ..Selection::default() })
    });
    let options = Options { selections: selections.into(), word_order: None };
    let mut words = |count| Vec::from_iter((0..count).map(|_| random.u16(..) >> [0, 0, 13, 15][random.usize(..4)]));
    let setup_values = profile.values.iter().filter(|value| value.is_setup());
    let reads = setup_values.flat_map(|value| profile.all_points(value)).map(|point| point.read());
    let image: Image = reads.map(|read| (read, Some(words(read.count)))).collect();

    let setup = Setup::new(&identity, &options, &image);
    assert!(setup.points.len() <= MAX_POINTS);
    let mut series = HashSet::new();
    for point in setup.points.iter() {
        let read = point.read();
        assert!((1..=profile.protocol.max_words).contains(&read.count) && profile.protocol.end(read) <= 0x1_0000);
        if let Some(metric) = &point.value.metric {
            assert!(series.insert((&metric.name, &point.labels)), "{} {:?} twice", metric.name, point.labels);
        }
        let decoded = point.decode(&words(read.count), &setup.context(&options));
        assert!(!matches!(decoded, Decoded::Number(number) if !number.is_finite()));
        assert_eq!(point.decode(&[], &setup.context(&options)), Decoded::Absent);
    }
}

fn load_and_exercise(bytes: &[u8], seed: u64) {
    let Ok(source) = Source::decode(Path::new("own.toml"), bytes) else { return };
    match load(&source, None) {
        Ok(profile) => exercise(Arc::new(profile), seed),
        Err(problems) => assert!(!problems.0.is_empty() && problems.0.iter().all(|problem| problem.line.is_some())),
    }
}

#[test]
fn built_in_profiles_pass_the_checks_of_users_profiles() {
    let mut catalog = Catalog { profiles: Vec::new() };
    for text in BUILT_IN.iter().map(|files| files.profile).chain([EXAMPLE, SMALL]) {
        catalog.add(&Source::new("profile", text)).unwrap();
    }
}

#[test]
fn built_in_profiles_never_yield_a_series_twice() {
    for profile in Catalog::built_in().profiles {
        (0..8).for_each(|seed| exercise(profile.clone(), seed));
    }
}

fn real_profiles() -> Vec<&'static str> {
    BUILT_IN.iter().map(|files| files.profile).chain([EXAMPLE]).collect()
}

fn edits() -> impl Strategy<Value = Vec<(Index, &'static str, &'static str)>> {
    vec((any::<Index>(), select(NUMBERS), select(WORDS)), 1..4)
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn arbitrary_bytes_are_refused_calmly(bytes in vec(any::<u8>(), 0..200), at: Index, seed: u64) {
        load_and_exercise(&bytes, seed);
        let (before, after) = SMALL.as_bytes().split_at(at.index(SMALL.len()));
        load_and_exercise(&[before, &bytes[..bytes.len() % 4], after].concat(), seed);
        load_and_exercise(before, seed);
    }

    #[test]
    fn whatever_loads_can_be_decoded(edits in edits(), seed: u64) {
        load_and_exercise(mutate(SMALL, &edits).as_bytes(), seed);
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn mutations_of_the_real_profiles(text in select(real_profiles()), edits in edits(), seed: u64) {
        load_and_exercise(mutate(text, &edits).as_bytes(), seed);
    }
}

/// A config's `labels` may have any name but these, so one more would refuse a config that is valid today.
#[test]
fn built_in_profiles_set_no_new_label() {
    let released =
        "alarm channel fault input kind line load module order output phase slot state tariff totalizer warning";
    assert_eq!(Vec::from_iter(Catalog::built_in().labels()).join(" "), released);
}
