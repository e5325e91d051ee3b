//! A meter that has just been identified, and the settings read from it since.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use tracing::instrument::WithSubscriber;

use crate::bus::{Line, Read, Target};
use crate::config::{Lines, MeterConfig};
use crate::control::ask::{Failure, ask, identify};
use crate::profile::settings::{MeterSettings, Setting};
use crate::profile::{Catalog, Identity};
use crate::util::text::{squash, suggest};

/// The most that a command may spend on reads before it writes or answers.
const LONGEST_READING: Duration = Duration::from_secs(20);

pub struct Session {
    pub meter: Arc<MeterConfig>,
    pub identity: Identity,
    pub target: Target,
    pub settings: MeterSettings,
    low_byte_first: bool,
}

/// Tells the user where to set a key among a meter's or a bus's lines.
pub fn how_to_edit(config: &Path, lines: &Lines, key: &str, value: &str) -> String {
    match lines.of(key) {
        Some(line) => format!("change line {line} of {} to `{key} = {value}`", config.display()),
        None => format!("add `{key} = {value}` below line {} of {}", lines.heading, config.display()),
    }
}

pub fn why_barred(meter: &MeterConfig, config: &Path) -> Option<String> {
    let (name, cure) = (&meter.name, how_to_edit(config, &meter.lines, "allow_writes", "true"));
    if meter.address == 0 {
        return Some(format!("meter {name:?} has address 0, and a gateway would broadcast a write to that: try 255"));
    }
    (!meter.allow_writes)
        .then(|| format!("meter {name:?} does not allow writes: {cure}, and reload a running exporter"))
}

pub async fn within_time<T>(reads: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let result = tokio::time::timeout(LONGEST_READING, reads).await.ok();
    result.with_context(|| format!("the reads took over {} s, and nothing was written", LONGEST_READING.as_secs()))?
}

/// Keeps the frames of a secret out of the trace log.
pub async fn untraced_if<T>(secret: bool, work: impl Future<Output = T>) -> T {
    if secret { work.with_subscriber(tracing::subscriber::NoSubscriber::new()).await } else { work.await }
}

impl Session {
    pub async fn open(line: &mut Line, meter: Arc<MeterConfig>, catalog: &Catalog) -> anyhow::Result<Self> {
        let (identity, target) = identify(line, &meter, catalog).await?;
        let settings = MeterSettings::new(&identity).with_context(|| {
            format!("meter {:?} uses a profile of your own, and those have no settings or resets", meter.name)
        })?;
        let is_empty = settings.table.settings.is_empty() && settings.table.resets.is_empty();
        ensure!(!is_empty, "no settings or resets are known for meter {:?} ({})", meter.name, identity.model.name());
        Ok(Self { meter, identity, target, settings, low_byte_first: false })
    }

    /// Such as `"incomer" (EM540DINAV23XS1X, address 1)`.
    pub fn title(&self) -> String {
        let model = self.identity.variant().map_or(self.identity.model.name(), |variant| &variant.name);
        format!("{:?} ({model}, address {})", self.meter.name, self.meter.address)
    }

    pub fn find(&self, name: &str) -> anyhow::Result<&'static Setting> {
        let is_named = |setting: &&Setting| squash(&setting.name) == squash(name);
        self.settings.all().find(is_named).ok_or_else(|| {
            let names: Vec<_> = self.settings.all().map(|setting| &*setting.name).collect();
            let hint = match self.settings.table.settings.iter().find(is_named) {
                Some(_) => "only other variants have it".to_owned(),
                None => suggest(name, &names),
            };
            anyhow!("meter {} has no setting {name:?}: {hint}", self.title())
        })
    }

    /// Why nothing at all may be written to this meter.
    pub fn why_never_written(&self) -> Option<String> {
        if self.settings.table.is_read_only() {
            return Some("the exporter only ever reads this family: use its keypad or the maker's software".into());
        }
        let code = self.identity.code.filter(|_| self.identity.variant().is_none())?;
        Some(format!("its model code {code} is in no manual, so its registers may mean something else"))
    }

    pub fn ensure_writable(&self) -> anyhow::Result<()> {
        self.why_never_written()
            .map_or(Ok(()), |cause| bail!("nothing can be written to meter {}: {cause}", self.title()))
    }

    pub async fn read(&self, line: &mut Line, at: u16, count: u16) -> Result<Vec<u16>, Failure> {
        let read = Read { function: self.identity.profile().protocol.function, at, count };
        let words = ask(line, &self.target, read, self.meter.polling.tries).await?;
        Ok(words.into_iter().map(|word| if self.low_byte_first { word.swap_bytes() } else { word }).collect())
    }

    /// Reads these settings and those that they depend on. One that the meter refuses stays without words.
    pub async fn load(&mut self, line: &mut Line, settings: &[&Setting]) -> anyhow::Result<()> {
        let others = settings.iter().flat_map(|it| it.depends_on()).filter_map(|name| self.settings.named(name));
        let mut spans: Vec<_> = others.map(|it| (it.at, it.words())).collect();
        spans.extend(settings.iter().map(|it| (it.at, it.words())));
        spans.sort_unstable();
        spans.dedup();
        let secret = settings.iter().any(|setting| setting.secret);
        untraced_if(secret, self.load_spans(line, &spans)).await.with_context(|| format!("meter {:?}", self.meter.name))
    }

    async fn load_spans(&mut self, line: &mut Line, mut spans: &[(u16, u16)]) -> Result<(), Failure> {
        if let Some(at) = self.settings.table.byte_order_at {
            self.low_byte_first = self.read(line, at, 1).await? == [0];
        }
        let protocol = &self.identity.profile().protocol;
        let most = protocol.fallback_words.min(self.meter.polling.max_words.unwrap_or(u16::MAX));
        let step = protocol.addresses_per_word;
        while let Some(&(first, mut count)) = spans.first() {
            // Adjacent settings are read together, and one by one if the meter refuses that.
            let mut joined = 1;
            while let Some((_, words)) =
                spans.get(joined).filter(|(at, words)| *at == first + count * step && count + words <= most)
            {
                count += words;
                joined += 1;
            }
            if !self.load_words(line, first, count).await? && joined > 1 {
                for (at, count) in &spans[..joined] {
                    self.load_words(line, *at, *count).await?;
                }
            }
            spans = &spans[joined..];
        }
        Ok(())
    }

    /// False if the meter refuses.
    async fn load_words(&mut self, line: &mut Line, at: u16, count: u16) -> Result<bool, Failure> {
        match self.read(line, at, count).await {
            Ok(words) => self.settings.store(at, &words),
            Err(Failure::Refused(_)) => return Ok(false),
            Err(failure) => return Err(failure),
        }
        Ok(true)
    }

    /// The words of a setting that the meter must have.
    pub fn present(&self, setting: &Setting) -> anyhow::Result<Vec<u16>> {
        if let Some(cause) = self.settings.holding(&setting.absent_while) {
            bail!("meter {} has no {} while its {cause}", self.title(), setting.name);
        }
        let words = self.settings.words(setting);
        words.with_context(|| format!("meter {} refuses to show its {}", self.title(), setting.name))
    }
}
