use std::collections::BTreeSet;

use jiff::civil::{DateTime, date};
use proptest::prelude::*;

use super::setting::{Form, Setting};
use super::table::SettingsTable;
use crate::profile::{Catalog, Identity, Kind, REPLY_DELAY};
use crate::util::testing::seeded;
use crate::util::text::squash;

const NOON: DateTime = date(2027, 3, 4).at(12, 0, 5, 0);

fn table(model: &str) -> &'static SettingsTable {
    SettingsTable::of(&Catalog::built_in().find(model).unwrap().0.profile).unwrap()
}

fn setting(model: &str, name: &str) -> &'static Setting {
    table(model).settings.iter().find(|setting| setting.name == name).unwrap()
}

/// Those that have a setting to write.
fn tables() -> Vec<&'static SettingsTable> {
    let all = Catalog::built_in().profiles.into_iter().map(|profile| SettingsTable::of(&profile).unwrap());
    all.filter(|table| table.settings.iter().any(|setting| !setting.read_only)).collect()
}

fn variants() -> Vec<Identity> {
    let of_model = |model: crate::profile::ModelId| {
        Vec::from_iter(model.model().variants.iter().map(|it| Identity { model: model.clone(), code: Some(it.code) }))
    };
    Catalog::built_in().models().flat_map(of_model).collect()
}

#[test]
fn each_variant_has_unique_names_and_bits_and_refers_only_to_what_it_has() {
    for identity in variants() {
        let (table, traits) = (SettingsTable::of(identity.profile()).unwrap(), identity.traits());
        let settings = Vec::from_iter(table.settings.iter().filter(|setting| traits.meet(&setting.when)));
        let (mut names, mut bits) = (BTreeSet::new(), BTreeSet::new());
        for setting in &settings {
            assert!(names.insert(squash(&setting.name)), "{} twice", setting.name);
            let [low, high] = setting.bits.unwrap_or([0, 15]);
            for at in setting.at..setting.at + setting.words() {
                assert!((low..=high).all(|bit| bits.insert((at, bit))), "{} overlaps another", setting.name);
            }
            let find = |name: &String| settings.iter().find(|other| other.name == *name).expect(name);
            for (name, values) in setting.absent_while.iter().chain(&setting.idle_while) {
                assert!(
                    values.iter().all(|value| find(name).choices.iter().any(|(known, _)| known == value)),
                    "{name}"
                );
            }
            if let (Some(variable), None) = (&setting.unit_of, setting.range) {
                let has_range = |raw| table.limits.iter().any(|it| it.codes.is_empty() && it.variables.contains(raw));
                assert!(find(variable).choices.iter().all(|(_, raw)| has_range(raw)), "{variable}");
            }
        }
        let conditions = table.settings.iter().flat_map(|it| it.when.iter().chain(&it.locked));
        assert!(
            conditions.chain(table.resets.iter().flat_map(|it| &it.when)).all(|it| it.test(&traits, None).is_some())
        );
    }
}

#[test]
fn every_choice_and_both_ends_of_every_range_read_back_as_typed() {
    for setting in tables().into_iter().flat_map(|table| &table.settings).filter(|setting| !setting.read_only) {
        let ends = setting.range.into_iter().flatten().map(|end| end.to_string());
        let values = Vec::from_iter(ends.chain(setting.choices.iter().map(|(name, _)| name.clone())));
        assert!(
            !values.is_empty() || matches!(setting.form, Form::Text | Form::Clock | Form::Number(Kind::F32)),
            "{}",
            setting.name
        );
        for value in values {
            let words = setting.encode(&value, &[0xFFFF], NOON).unwrap();
            assert_eq!(setting.bare(&words), value, "{}", setting.name);
            assert_eq!(setting.encode(&setting.show(&words), &[0xFFFF], NOON).unwrap(), words, "{}", setting.name);
        }
    }
}

#[test]
fn a_misspelling_in_a_settings_file_is_an_error() {
    let profile = Catalog::built_in().profiles.remove(0);
    let setting = |keys: &str| format!("[[group]]\nsettings = [{{ name = 'a', {keys} }}]");
    assert!(SettingsTable::load(&setting("port = 'stop_bits', type = 'i32', unit_of = 'a'"), &profile).is_ok());
    for (text, cause) in [
        (setting("port = 'adress'"), "unknown variant `adress`"),
        (setting("type = 'u33'"), "u33"),
        (setting("choices = 'swich'"), "there are no choices \"swich\""),
        (setting("idle_while = { b = ['on'] }"), "there is no setting \"b\""),
        (setting("unit_of = 'b'"), "there is no setting \"b\""),
        ("[[reset]]\nat = 1\neffect = 'factory'".to_owned(), "unknown variant `factory`"),
        ("[[reset]]\nitems = 'totls'".to_owned(), "there are no items \"totls\""),
    ] {
        let error = SettingsTable::load(&text, &profile).err().unwrap();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn every_fact_and_trait_of_a_family_is_used_so_none_is_misspelt() {
    for profile in Catalog::built_in().profiles {
        let table = SettingsTable::of(&profile).unwrap();
        let mut conditions = Vec::from_iter(&profile.protocol.low_byte_first_when);
        conditions.extend(profile.values.iter().flat_map(|value| &value.when));
        conditions.extend(profile.repeats.values().flat_map(|repeat| repeat.when.values()));
        conditions.extend(table.settings.iter().flat_map(|setting| setting.when.iter().chain(&setting.locked)));
        conditions.extend(table.resets.iter().flat_map(|reset| &reset.when));

        let mut used = BTreeSet::from([REPLY_DELAY]);
        used.extend(conditions.iter().map(|condition| &*condition.fact));
        used.extend(profile.values.iter().flat_map(|value| &value.encoding.times).map(String::as_str));
        used.extend(profile.repeats.values().filter_map(|repeat| repeat.in_use.as_deref()));

        // A fact that is also exported is read with the setup, which can save a request.
        let facts =
            profile.values.iter().filter(|value| value.metric.is_none()).filter_map(|value| value.fact.as_deref());
        let declared = BTreeSet::from_iter(facts.chain(profile.traits().map(String::as_str)));
        assert_eq!(Vec::from_iter(declared.difference(&used)), [&""; 0], "in {}", profile.family);
        assert_eq!(declared.contains(REPLY_DELAY), !profile.protocol.max_reply_delay.is_zero(), "{}", profile.family);
    }
}

#[test]
fn a_basic_has_four_frames_and_no_more() {
    let table = table("wm14-basic");
    assert!(table.settings.iter().all(|setting| setting.read_only) && !table.broadcast);
    let frames = BTreeSet::from_iter(table.resets.iter().flat_map(|reset| &reset.items).map(|it| (it.at, it.word)));
    assert_eq!(frames, BTreeSet::from([(0x3300, 0), (0x3301, 0), (0x3302, 0), (0x3303, 0)]));
}

#[test]
fn resets_clear_the_values_that_the_manuals_name() {
    let cleared = |model: &str, reset: &str, part: &str| {
        let reset = table(model).resets.iter().find(|it| it.name == reset).unwrap();
        let item = reset.items.iter().find(|item| item.name == part).unwrap();
        let points = Catalog::built_in().find(model).unwrap().0.profile.points_in(&item.clears);
        let series = points.iter().map(|point| {
            let labels = String::from_iter(point.labels.iter().map(|(_, value)| format!(" {value}")));
            point.value.metric.as_ref().unwrap().name.replace("meter_", "") + &labels
        });
        Vec::from_iter(series)
    };
    let partial = cleared("em540", "partial-energy", "");
    assert!(partial.len() == 7 && partial.iter().all(|name| name.starts_with("partial_")), "{partial:?}");
    let total = cleared("em540", "total-energy", "");
    assert!(total.len() == 17 && !total.iter().any(|name| name.contains("tariff") || name.contains("lifetime")));
    assert_eq!(
        cleared("wm50", "tariff-energy", "6_active_exported"),
        ["tariff_active_energy_exported_watthours_total 6"]
    );
    assert_eq!(cleared("wm50", "channel-energy", "96"), ["channel_active_energy_imported_watthours_total 96"]);
    assert_eq!(cleared("wm50", "minima", "thd_even_current_l3"), ["phase_current_thd_even_min_ratio L3"]);
    assert_eq!(cleared("wm50", "maxima", "thd_odd_voltage_l12"), ["line_voltage_thd_odd_max_ratio L1-L2"]);
    assert_eq!(cleared("wm14-advanced", "run-hours", ""), ["run_seconds_total"]);
}

#[test]
fn values_are_taken_as_people_type_them() {
    for (name, spellings, words) in [
        ("ct_ratio", &["80", " +80.0 ", "400/5", "400A / 5 a", "400:5", "0.4kA/5A"][..], &[800, 0][..]),
        ("demand_period", &["15", "15m", "15 Minutes", "900 s", "0.25h"], &[3, 0]),
        ("start_current", &["0.25", "250mA", "250 MA"], &[250, 0]),
        ("baud", &["115200", "115.2 kbps", "115200 Bd"], &[5]),
        ("system", &["3Pn", "3P.n", "3pn"], &[0]),
        ("wiring_check", &["ON", "yes", "1", "Enabled"], &[1]),
        ("backlight", &["Always off", "always-off"], &[8]),
        ("offset_active_imported", &["1000", "1 MWh", "1000000 wh"], &[0x4240, 0x000F, 0, 0]),
    ] {
        for typed in spellings {
            assert_eq!(setting("em530", name).encode(typed, &[0], NOON).unwrap(), words, "{typed}");
        }
    }
    assert_eq!(setting("wm14-advanced", "vt_ratio").encode("11/0.11 kV", &[0], NOON).unwrap(), [1000]);
}

#[test]
fn doubtful_values_are_refused_and_never_rounded() {
    for (name, spellings) in [
        ("ct_ratio", &["", "80,5", "80.55", "0.9", "5/400", "400/0", "0/0", "NaN", "inf", "1e3", "80 A", "1 000"][..]),
        ("demand_period", &["1.5", "15 s", "3", "0"]),
        ("offset_active_imported", &["-1", "5 kvarh", "5 mWh", "100000000"]),
        ("name", &["Küche", "seventeen letters", "a\nb"]),
    ] {
        for typed in spellings {
            assert!(setting("em530", name).encode(typed, &[0], NOON).is_err(), "{typed}");
        }
    }
}

#[test]
fn the_clock_is_set_only_to_a_plausible_local_time() {
    let clock = setting("wm50", "clock");
    assert_eq!(clock.encode("Now", &[], NOON).unwrap(), [2027, 3, 4, 12, 0, 5]);
    for year in [1970, 2023] {
        let refusal = clock.encode("now", &[], date(year, 1, 1).at(0, 0, 9, 0)).unwrap_err();
        assert!(refusal.to_string().contains("has not been set"), "{refusal}");
    }
    for typed in ["2027-02-30 10:00", "2027-02-03", "2016-12-31 23:59", "2027-02-03T10:00+01:00", "03/02/2027 10:00"] {
        assert!(clock.encode(typed, &[], NOON).is_err(), "{typed}");
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn whatever_is_typed_gives_an_error_or_allowed_words_that_spare_other_bits(
        family: prop::sample::Index,
        index: prop::sample::Index,
        typed in "-?[0-9]{1,4}|on|off|[0-9.,/ -]{0,6}[kKMmµİ]?[aAvVwWsh%]?|\\PC{0,20}",
        old: u16,
    ) {
        let setting = index.get(&family.get(&tables()).settings);
        if let Ok(words) = setting.encode(&typed, &[old], NOON) {
            prop_assert!(setting.allows(&words) && words.len() == usize::from(setting.words()));
            let [low, high] = setting.bits.unwrap_or([0, 15]);
            prop_assert!((0..16).all(|bit| (low..=high).contains(&bit) || (words[0] ^ old) >> bit & 1 == 0));
        }
    }
}
