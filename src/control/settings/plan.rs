//! Checks an order against one meter, and works out its writes. Sends only reads.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, bail, ensure};

use super::request::{Action, Order};
use super::session::Session;
use crate::bus::Line;
use crate::control::write::Write;
use crate::profile::settings::{Effect, Form, Procedure, Ranges, Reset, ResetItem, Setting, selects};
use crate::util::text::{parse_list, squash, suggest};

/// Fewer registers in a row are reset one by one, because a write of several can need a pause (`Steps::quiet`).
const SHORTEST_RUN: usize = 4;

/// What goes on the line.
#[derive(Default, PartialEq)]
pub struct Steps {
    pub writes: Vec<Write>,
    /// Goes out last, whatever became of the others.
    pub resume: Option<Write>,
    /// The second write is void unless it follows the first this soon.
    pub within: Option<Duration>,
    /// The pause after each write of several words.
    pub quiet: Duration,
}

pub struct SettingChange {
    pub setting: Setting,
    pub old: Vec<u16>,
    pub new: Vec<u16>,
}

pub struct Plan {
    pub session: Session,
    /// Such as "ct_ratio: 80 -> 100". It never holds a secret.
    pub summary: String,
    pub notes: Vec<String>,
    pub steps: Steps,
    /// None for a reset.
    pub change: Option<SettingChange>,
    pub clears: Ranges,
    pub restores_port: bool,
}

fn word(at: u16, word: u16) -> Write {
    Write { at, words: vec![word] }
}

impl SettingChange {
    pub fn show(&self, words: &[u16]) -> String {
        if self.setting.secret { "(hidden)".to_owned() } else { self.setting.show(words) }
    }

    /// The old value, unless it is a clock, which moves on between the preview and the write.
    pub fn stable_old(&self) -> Option<String> {
        (self.setting.form != Form::Clock).then(|| self.setting.show(&self.old))
    }
}

impl Plan {
    pub async fn new(line: &mut Line, session: Session, order: &Order) -> anyhow::Result<Self> {
        session.ensure_writable()?;
        ensure!(!order.broadcast || session.settings.table.broadcast, "meter {} has no broadcast", session.title());
        match &order.action {
            Action::Set { setting, value } => Self::set(line, session, setting, value, order.broadcast).await,
            Action::Reset { what, parts } => Self::reset(session, what, parts.as_deref(), order.broadcast),
        }
    }

    async fn set(
        line: &mut Line,
        mut session: Session,
        name: &str,
        value: &str,
        broadcast: bool,
    ) -> anyhow::Result<Self> {
        let setting = session.find(name)?;
        if let Some(cause) = session.settings.why_read_only(setting) {
            bail!("{} is read-only on meter {}: {cause}", setting.name, session.title());
        }
        ensure!(!broadcast || setting.broadcast, "of the settings, only the tariff can be broadcast");
        session.load(line, &[setting]).await?;
        let (old, setting) = (session.present(setting)?, session.settings.resolved(setting));
        let now = jiff::ZonedDateTime::now();
        let new = setting.encode(value, &old, now.datetime())?;
        check_shared_word(&session, &setting, &new)?;

        let mut notes = Vec::from_iter(setting.warning.clone());
        if setting.form == Form::Clock {
            let zone = now.time_zone().iana_name().map_or_else(|| now.strftime("%Z").to_string(), str::to_owned);
            let offset = now.strftime("%:z");
            notes.push(format!(
                "`now` is in the exporter's time zone, {zone} (UTC{offset}), which must be the meter's."
            ));
        }
        if let Some(cause) = session.settings.holding(&setting.idle_while) {
            notes.push(format!("It has no effect on {:?} while {cause}.", session.meter.name));
        }
        let mut steps = setting_steps(&setting, &new, session.settings.table.one_word_writes);
        if let Some(procedure) = session.settings.table.procedure.filter(|_| setting.in_procedure) {
            let Procedure { control_at, suspend, resume, rewrite_at, rewrite_bits } = procedure;
            steps.writes.insert(0, word(control_at, suspend));
            if setting.at != rewrite_at {
                let words = session.read(line, rewrite_at, 1).await.context("cannot read the outputs' normal state")?;
                steps.writes.push(Write { at: rewrite_at, words });
            }
            let mut normal = steps.writes.iter().filter(|write| write.at == rewrite_at).flat_map(|write| &write.words);
            if let Some(word) = normal.find(|word| **word & !rewrite_bits != 0) {
                bail!(
                    "the change would write {word:04X}h as the outputs' normal state of meter {}, which its manual \
                     does not list: set up the outputs at its keypad or with its maker's software first",
                    session.title()
                );
            }
            steps.resume = Some(word(control_at, resume));
            notes.push("Set-point control is switched off for the change, and on afterwards.".to_owned());
        }
        let (clears, change) = (setting.clears.clone(), SettingChange { setting, old, new });
        let summary = format!("{}: {} -> {}", change.setting.name, change.show(&change.old), change.show(&change.new));
        Ok(Self { session, summary, notes, steps, change: Some(change), clears, restores_port: false })
    }

    fn reset(session: Session, name: &str, parts: Option<&str>, broadcast: bool) -> anyhow::Result<Self> {
        let table = session.settings.table;
        let Some(reset) = table.resets.iter().find(|reset| squash(&reset.name) == squash(name)) else {
            let names: Vec<_> = session.settings.resets().map(|reset| &*reset.name).collect();
            bail!("meter {} has no reset {name:?}: it has {}", session.title(), names.join(", "));
        };
        let is_offered = session.settings.traits.meet(&reset.when);
        ensure!(is_offered, "{} is sealed on meter {}: it is a MID meter", reset.name, session.title());
        ensure!(!(broadcast && reset.one_meter), "{} is never broadcast: name one meter at a time", reset.name);
        let items = choose(reset, parts)?;

        let words: BTreeMap<_, _> = items.iter().map(|item| (item.at, item.word)).collect();
        let mut writes = Vec::from_iter(reset.first.zip(items.first()).map(|(first, item)| word(item.at, first)));
        for run in Vec::from_iter(words).chunk_by(|(at, _), (next, _)| at + 1 == *next) {
            match run {
                [(at, _), ..] if run.len() >= SHORTEST_RUN && !table.one_word_writes => {
                    writes.push(Write { at: *at, words: run.iter().map(|(_, word)| *word).collect() });
                }
                _ => writes.extend(run.iter().map(|(at, value)| word(*at, *value))),
            }
        }
        let (within, quiet) =
            (reset.within_ms.map(Duration::from_millis), Duration::from_millis(table.quiet_after_reset_ms));
        let chosen = match parts {
            _ if items.len() == reset.items.len() => String::new(),
            Some(numbers) if reset.is_numbered => format!(" of {}", numbers.replace(char::is_whitespace, "")),
            _ => format!(" of {}", Vec::from_iter(items.iter().map(|item| &*item.name)).join(", ")),
        };
        Ok(Self {
            session,
            summary: format!("reset {}{chosen}", reset.name),
            notes: vec![reset.description()],
            steps: Steps { writes, resume: None, within, quiet },
            change: None,
            restores_port: reset.effect == Some(Effect::FactorySettings),
            clears: items.iter().flat_map(|item| item.clears.iter().copied()).collect(),
        })
    }
}

/// A word is written whole, so the other settings in it must be as the manual allows too.
fn check_shared_word(session: &Session, setting: &Setting, new: &[u16]) -> anyhow::Result<()> {
    if setting.bits.is_none() || setting.write_at.is_some() {
        return Ok(());
    }
    if let Some(other) = session.settings.all().find(|other| other.at == setting.at && !other.allows(new)) {
        bail!(
            "{} shares a register with {}, which is {} on meter {}, so the write would be one that its manual does \
             not list: set that first, or if both are wrong, at the keypad or with the maker's software",
            setting.name,
            other.name,
            other.show(new),
            session.title()
        );
    }
    Ok(())
}

fn setting_steps(setting: &Setting, new: &[u16], one_word_writes: bool) -> Steps {
    let mut writes = Vec::from_iter(setting.enable_at.map(|at| word(at, 1)));
    let raw = setting.number(new) as u16;
    match setting.write_at {
        Some(at) => writes.push(word(at, raw)),
        // The low word goes first, so a float that is left half written is still within 1 % of the old one.
        None if one_word_writes => writes.extend((setting.at..).zip(new).map(|(at, value)| word(at, *value))),
        None => writes.push(Write { at: setting.at, words: new.to_vec() }),
    }
    writes.extend(setting.copy_at.map(|at| word(at, raw)));
    writes.extend(setting.apply_at.map(|at| word(at, 1)));
    Steps { writes, within: setting.within_ms.map(Duration::from_millis), ..Steps::default() }
}

fn choose<'a>(reset: &'a Reset, parts: Option<&str>) -> anyhow::Result<Vec<&'a ResetItem>> {
    let chosen: Vec<_> = match parts {
        None if reset.is_numbered => Vec::new(),
        None => reset.items.iter().collect(),
        Some(parts) if reset.items.len() == 1 => bail!("{} is all or nothing: leave out {parts:?}", reset.name),
        Some(parts) if squash(parts) == "all" => reset.items.iter().collect(),
        Some(parts) if reset.is_numbered => {
            let numbers = parse_list(parts, reset.items.len() as u16).map_err(anyhow::Error::msg)?;
            (1..).zip(&reset.items).filter(|(number, _)| numbers.contains(number)).map(|(_, item)| item).collect()
        }
        Some(parts) => {
            let parts: Vec<_> = parts.split(',').map(str::trim).filter(|part| !part.is_empty()).collect();
            if let Some(unknown) = parts.iter().find(|part| !reset.items.iter().any(|item| selects(part, &item.name))) {
                let names: Vec<_> = reset.items.iter().map(|item| &*item.name).collect();
                bail!("{} has no part {unknown:?}: {}", reset.name, suggest(unknown, &names));
            }
            reset.items.iter().filter(|item| parts.iter().any(|part| selects(part, &item.name))).collect()
        }
    };
    ensure!(!chosen.is_empty(), "say which after {}: {}", reset.name, reset.parts());
    Ok(chosen)
}
