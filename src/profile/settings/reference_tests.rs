//! Writes `docs/settings-reference.md` from the data, and fails when the two differ.

use super::setting::Setting;
use super::table::{Limit, Section, SettingsTable};
use crate::profile::{Catalog, Condition, Facts};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/settings-reference.md");
const HEAD: &str = "# Reference of settings and resets

Everything that `get`, `set` and `reset` offer; [settings.md](settings.md) tells how to use them. This page is generated
from `config/profiles/settings/` by `UPDATE_DOCS=1 cargo test --lib settings::reference`.
";
/// A longer list of values goes below the table.
const LONGEST_CELL: usize = 150;

fn when_note(table: &SettingsTable, condition: &Condition) -> String {
    let mut facts = Facts::default();
    facts.set(condition.fact.as_str().into(), None, 1.0);
    let key = format!("{}{}", if condition.holds(&facts, None) { "" } else { "!" }, condition.fact);
    table.when_notes.get(&key).unwrap_or_else(|| panic!("{}: add {key:?} to `when_notes`", table.title)).clone()
}

fn setting_row(setting: &Setting, section: &Section, table: &SettingsTable) -> String {
    let mut notes = vec![format!("{}.", setting.about)];
    let first = section.first.unwrap_or(1);
    notes.extend(section.count.map(|count| format!("N is {first} to {}.", first + count - 1)));
    notes.extend(setting.when.iter().map(|condition| when_note(table, condition)));
    notes.extend(setting.locked.as_ref().map(|_| "Read-only on MID.".to_owned()));
    notes.extend(setting.unit_of.as_ref().map(|variable| format!("In the unit of `{variable}`.")));
    for (effect, condition) in [("Absent", &setting.absent_while), ("No effect", &setting.idle_while)] {
        notes.extend(
            condition.iter().map(|(name, values)| format!("{effect} while `{name}` is {}.", values.join(" or "))),
        );
    }
    notes.extend(setting.warning.clone());
    let allowed = match setting.allowed() {
        _ if setting.read_only => "read-only".to_owned(),
        allowed if allowed.len() > LONGEST_CELL => "a variable from the table below".to_owned(),
        allowed => allowed,
    };
    format!(
        "| `{}` | {allowed} | {:04X}h | {} |\n",
        setting.name,
        setting.write_at.unwrap_or(setting.at),
        notes.join(" ")
    )
    .replace("{n}", "N")
}

fn limit_row(limit: &Limit, table: &SettingsTable) -> String {
    let variable = table
        .settings
        .iter()
        .find_map(|it| table.settings.iter().find(|other| Some(&other.name) == it.unit_of.as_ref()));
    let names = variable.unwrap().choices.iter().filter(|(_, raw)| limit.variables.contains(raw));
    let names = Vec::from_iter(names.map(|(name, _)| format!("`{name}`"))).join(", ");
    let range = limit.range.map(|[low, high]| format!("{low} to {high}")).unwrap_or_default();
    format!("| {names} | {} |\n", format!("{range} {} {}", limit.unit, limit.note).trim())
}

fn chapter(table: &SettingsTable) -> String {
    let mut text =
        format!("\n## {}\n\n| Setting | Values | First register | Meaning |\n|---|---|---|---|\n", table.title);
    text.extend(
        table
            .sections
            .iter()
            .flat_map(|section| section.settings.iter().map(move |it| setting_row(it, section, table))),
    );
    if !table.limits.is_empty() {
        text += "\n| Variable | Its thresholds |\n|---|---|\n";
        text.extend(table.limits.iter().map(|limit| limit_row(limit, table)));
    }
    if !table.resets.is_empty() {
        text += "\n| Reset | Parts | First register | What it does |\n|---|---|---|---|\n";
    }
    for reset in &table.resets {
        let notes = [reset.description()].into_iter().chain(reset.when.iter().map(|it| when_note(table, it)));
        let (notes, at) = (Vec::from_iter(notes).join(" "), reset.items[0].at);
        text += &format!("| `{}` | {} | {at:04X}h | {notes} |\n", reset.name, reset.parts());
    }
    let mut long: Vec<_> = table.resets.iter().filter(|reset| reset.items.len() > 4 && !reset.is_numbered).collect();
    long.dedup_by_key(|reset| reset.parts());
    for reset in long {
        let names = Vec::from_iter(reset.items.iter().map(|item| format!("`{}`", item.name))).join(", ");
        text +=
            &format!("\nThe parts of `{}` in full; the first words of a name choose several: {names}.\n", reset.name);
    }
    text
}

#[test]
fn the_reference_matches_the_data() {
    let tables = Catalog::built_in().profiles.into_iter().map(|profile| SettingsTable::of(&profile).unwrap());
    let text = HEAD.to_owned() + &String::from_iter(tables.filter(|table| !table.title.is_empty()).map(chapter));
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(PAGE, &text).unwrap();
    }
    assert!(std::fs::read_to_string(PAGE).unwrap() == text, "{PAGE} is out of date: run this test with UPDATE_DOCS=1");
}
