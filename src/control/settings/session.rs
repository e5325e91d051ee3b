//! A meter that has just been identified, and the settings read from it since.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, anyhow, bail};
use tracing::instrument::WithSubscriber;

use super::book::{Book, Setting, While, applies};
use super::typed::squash;
use crate::bus::{Line, Read, Target};
use crate::config::MeterConfig;
use crate::control::ask::{Failure, ask, identify};
use crate::profile::{Catalog, Facts, Identity};
use crate::text::suggest;

pub struct Session {
    pub meter: Arc<MeterConfig>,
    pub identity: Identity,
    pub target: Target,
    pub traits: Facts,
    pub book: &'static Book,
    registers: BTreeMap<u16, u16>,
    low_byte_first: bool,
}

/// Keeps the frames of a secret out of the trace log.
pub async fn discreetly<T>(secret: bool, work: impl Future<Output = T>) -> T {
    if secret { work.with_subscriber(tracing::subscriber::NoSubscriber::new()).await } else { work.await }
}

impl Session {
    pub async fn open(line: &mut Line, meter: Arc<MeterConfig>, catalog: &Catalog) -> anyhow::Result<Self> {
        let (identity, target) = identify(line, &meter, catalog).await?;
        let book = Book::of(identity.profile()).with_context(|| {
            format!("meter {:?} uses a profile of your own, and those have no settings or resets", meter.name)
        })?;
        let (traits, registers) = (identity.traits(), BTreeMap::new());
        Ok(Self { meter, identity, target, traits, book, registers, low_byte_first: false })
    }

    /// Such as `"incomer" (EM540DINAV23XS1X, address 1)`.
    pub fn title(&self) -> String {
        let model = self.identity.variant().map_or(self.identity.model.name(), |variant| &variant.name);
        format!("{:?} ({model}, address {})", self.meter.name, self.meter.address)
    }

    /// Those of this variant.
    pub fn settings(&self) -> impl Iterator<Item = &'static Setting> {
        self.book.settings.iter().filter(|setting| applies(&setting.when, &self.traits))
    }

    pub fn find(&self, name: &str) -> anyhow::Result<&'static Setting> {
        let is_named = |setting: &&Setting| squash(&setting.name) == squash(name);
        self.settings().find(is_named).ok_or_else(|| {
            let names: Vec<_> = self.settings().map(|setting| &*setting.name).collect();
            let hint = match self.book.settings.iter().find(is_named) {
                Some(_) => "only other variants have it".to_owned(),
                None => suggest(name, &names),
            };
            anyhow!("meter {} has no setting {name:?}: {hint}", self.title())
        })
    }

    /// Why nothing at all may be written to this meter.
    pub fn unlisted_code(&self) -> Option<String> {
        let code = self.identity.code.filter(|_| self.identity.variant().is_none())?;
        Some(format!("its model code {code} is in no manual, so its registers may mean something else"))
    }

    pub fn why_read_only(&self, setting: &Setting) -> Option<&'static str> {
        match setting {
            _ if setting.is_locked(&self.traits) => Some("it is sealed on a MID meter"),
            _ if setting.read_only => Some("its manual allows no write to it"),
            _ => None,
        }
    }

    pub async fn read(&self, line: &mut Line, at: u16, count: u16) -> Result<Vec<u16>, Failure> {
        let read = Read { function: self.identity.profile().protocol.function, at, count };
        let words = ask(line, &self.target, read, self.meter.polling.tries).await?;
        Ok(words.into_iter().map(|word| if self.low_byte_first { word.swap_bytes() } else { word }).collect())
    }

    /// Reads these settings and those that they depend on. One that the meter refuses stays without words.
    pub async fn load(&mut self, line: &mut Line, settings: &[&Setting]) -> anyhow::Result<()> {
        let others =
            settings.iter().flat_map(|it| it.absent_while.keys().chain(it.idle_while.keys()).chain(&it.unit_of));
        let others = others.filter_map(|name| self.settings().find(|setting| setting.name == *name));
        let mut spans: Vec<_> = others.map(|it| (it.at, it.words())).collect();
        spans.extend(settings.iter().map(|it| (it.at, it.words())));
        spans.sort_unstable();
        spans.dedup();
        let secret = settings.iter().any(|setting| setting.secret);
        discreetly(secret, self.load_spans(line, &spans)).await.with_context(|| format!("meter {:?}", self.meter.name))
    }

    async fn load_spans(&mut self, line: &mut Line, mut spans: &[(u16, u16)]) -> Result<(), Failure> {
        if let Some(at) = self.book.byte_order_at {
            self.low_byte_first = self.read(line, at, 1).await? == [0];
        }
        let protocol = &self.identity.profile().protocol;
        let most = protocol.fallback_words.min(self.meter.polling.max_words.unwrap_or(u16::MAX));
        let step = protocol.addresses_per_word;
        while let [(at, words), rest @ ..] = spans {
            let mut count = *words;
            let joins = |(next, words): &&(u16, u16)| {
                let joins = *next == at + count * step && count + words <= most;
                count += if joins { *words } else { 0 };
                joins
            };
            let run;
            (run, spans) = spans.split_at(1 + rest.iter().take_while(joins).count());
            if !self.load_words(line, *at, count).await? && run.len() > 1 {
                for (at, count) in run {
                    self.load_words(line, *at, *count).await?;
                }
            }
        }
        Ok(())
    }

    /// False if the meter refuses.
    async fn load_words(&mut self, line: &mut Line, at: u16, count: u16) -> Result<bool, Failure> {
        match self.read(line, at, count).await {
            Ok(words) => self.registers.extend(self.addresses(at).zip(words)),
            Err(Failure::Refused(_)) => return Ok(false),
            Err(failure) => return Err(failure),
        }
        Ok(true)
    }

    fn addresses(&self, first: u16) -> impl Iterator<Item = u16> + use<> {
        (first..=u16::MAX).step_by(self.identity.profile().protocol.addresses_per_word.into())
    }

    pub fn words(&self, setting: &Setting) -> Option<Vec<u16>> {
        self.addresses(setting.at).take(setting.words().into()).map(|at| self.registers.get(&at).copied()).collect()
    }

    /// The words of a setting that the meter must have.
    pub fn present(&self, setting: &Setting) -> anyhow::Result<Vec<u16>> {
        if let Some(cause) = self.holding(&setting.absent_while) {
            bail!("meter {} has no {} while its {cause}", self.title(), setting.name);
        }
        self.words(setting).with_context(|| format!("meter {} refuses to show its {}", self.title(), setting.name))
    }

    fn loaded(&self, name: &str) -> Option<(&'static Setting, Vec<u16>)> {
        let setting = self.settings().find(|setting| setting.name == name)?;
        Some((setting, self.words(setting)?))
    }

    /// The part of the condition that holds, such as "parity is even".
    pub fn holding(&self, condition: &While) -> Option<String> {
        condition.iter().find_map(|(name, values)| {
            let value = self.loaded(name).map(|(setting, words)| setting.bare(&words))?;
            values.contains(&value).then(|| format!("{name} is {value}"))
        })
    }

    /// With the unit and range of the variable that it is linked to.
    pub fn resolved(&self, setting: &Setting) -> Setting {
        let variable = setting.unit_of.as_ref().and_then(|name| self.loaded(name)).map(|(it, words)| it.raw(&words));
        let limit = self.book.limits.iter().find(|limit| {
            variable.is_some_and(|variable| limit.variables.contains(&variable))
                && (limit.codes.is_empty() || self.identity.code.is_some_and(|code| limit.codes.contains(&code)))
        });
        match limit {
            Some(limit) => {
                Setting { unit: limit.unit.clone(), range: limit.range.or(setting.range), ..setting.clone() }
            }
            None => setting.clone(),
        }
    }
}
