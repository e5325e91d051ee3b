//! What a meter's settings are, and which resets it offers.

use serde::{Deserialize, Serialize};

use super::session::Session;
use crate::bus::Line;
use crate::profile::settings::{Reset, Setting, selects};

#[derive(Serialize, Deserialize)]
pub struct Listing<T> {
    pub meter: String,
    pub rows: Vec<T>,
    /// Why nothing can be written for now.
    pub barred: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct SettingRow {
    pub name: String,
    /// None for a secret that was not asked for by name, and where the meter refuses the read.
    pub value: Option<String>,
    pub unit: String,
    pub shown: String,
    pub allowed: String,
    pub writable: bool,
    pub about: String,
}

#[derive(Serialize, Deserialize)]
pub struct ResetRow {
    pub name: String,
    pub parts: String,
    pub about: String,
}

/// `name` is a setting, or the first words of several.
pub async fn settings(line: &mut Line, session: &mut Session, name: Option<&str>) -> anyhow::Result<Vec<SettingRow>> {
    let mut chosen: Vec<_> =
        session.settings.all().filter(|it| name.is_none_or(|name| selects(name, &it.name))).collect();
    match name.map(|name| session.find(name)) {
        Some(Ok(setting)) => chosen = vec![setting],
        Some(Err(unknown)) if chosen.is_empty() => return Err(unknown),
        _ => {}
    }
    let by_name = name.is_some() && chosen.len() == 1;
    let is_hidden = |setting: &Setting| setting.secret && !by_name;
    session.load(line, &Vec::from_iter(chosen.iter().copied().filter(|setting| !is_hidden(setting)))).await?;
    if let ([setting], true) = (&chosen[..], by_name) {
        session.present(setting)?;
    }
    let row = |setting: &Setting| {
        let (setting, words) = (session.settings.resolved(setting), session.settings.words(setting));
        let missing = if is_hidden(&setting) { "(ask by name)" } else { "(refused)" };
        SettingRow {
            value: words.as_ref().map(|words| setting.bare(words)),
            shown: words.as_ref().map_or(missing.to_owned(), |words| setting.show(words)),
            allowed: setting.allowed(),
            writable: session.settings.why_read_only(&setting).is_none() && session.why_never_written().is_none(),
            name: setting.name,
            unit: setting.unit,
            about: setting.about,
        }
    };
    Ok(chosen
        .into_iter()
        .filter(|setting| session.settings.holding(&setting.absent_while).is_none())
        .map(row)
        .collect())
}

pub fn resets(session: &Session) -> Vec<ResetRow> {
    let row = |reset: &Reset| ResetRow { name: reset.name.clone(), parts: reset.parts(), about: reset.description() };
    session.settings.resets().map(row).collect()
}
