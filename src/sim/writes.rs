//! How a simulated meter carries out settings and resets.

use std::cell::Cell;
use std::time::Duration;

use super::fault::FaultKind;
use super::meter::{SimulatedMeter, series_of};
use super::responder::{DEVICE_FAILURE, ILLEGAL_ADDRESS, ILLEGAL_VALUE, Moment, PduResult};
use crate::profile::Statistic::{DemandMax, Max, Min};
use crate::profile::settings::{Effect, Form, PortKey, Reset, ResetItem, Setting};
use crate::profile::{codec, is_within};

impl SimulatedMeter {
    /// The answer to function 06 or 10h. None is silence.
    pub fn answer_write(&mut self, pdu: &[u8], at: u16, words: &[u16], moment: &Moment) -> Option<PduResult> {
        let has = |kind| moment.fault(kind).is_some_and(|register| register == 1.0 || register == f64::from(at));
        if has(FaultKind::IgnoreWrite) {
            return None;
        }
        if has(FaultKind::RefuseWrite) || self.held.table.refuses_in_menu && moment.fault(FaultKind::Menu).is_some() {
            return Some(Err(DEVICE_FAILURE));
        }
        let port = |meter: &Self| [PortKey::Baud, PortKey::Parity].map(|key| meter.port_setting(key));
        let before = port(self);
        let result = self.write(at, words, moment);
        self.deaf |= port(self) != before;
        self.refresh();
        (!has(FaultKind::MuteWrite)).then(|| result.map(|()| pdu.iter().copied().take(5).collect()))
    }

    fn write(&mut self, at: u16, words: &[u16], moment: &Moment) -> Result<(), u8> {
        let writes = Vec::from_iter((at..=u16::MAX).zip(words.iter().copied()));
        let is_open = |setting: &&Setting| self.held.why_read_only(setting).is_none();
        let covers = |it: &Setting, at: u16| it.write_at.is_none() && (it.at..it.at + it.words()).contains(&at);
        let touched = |it: &&Setting| writes.iter().any(|(at, _)| covers(it, *at));
        let settings: Vec<_> = self.held.all().filter(is_open).filter(touched).collect();
        let (stored, commands): (Vec<_>, Vec<_>) =
            writes.iter().copied().partition(|(at, _)| settings.iter().any(|setting| covers(setting, *at)));
        let is_command = |at| {
            let named = |it: &Setting| [it.write_at, it.copy_at, it.enable_at, it.apply_at].contains(&Some(at));
            self.held.all().any(named) || self.resets_at(at).next().is_some()
        };
        if writes.is_empty() || !commands.iter().all(|(at, _)| is_command(*at)) {
            return Err(ILLEGAL_ADDRESS);
        }
        let mut new = self.held.clone();
        new.registers.extend(stored);
        let is_suspended =
            new.table.procedure.is_some_and(|it| self.held.registers.get(&it.control_at) == Some(&it.suspend));
        for setting in &settings {
            let is_valid = setting.form == Form::Clock || new.words(setting).is_some_and(|it| setting.allows(&it));
            if !is_valid || setting.in_procedure && !is_suspended {
                return Err(ILLEGAL_VALUE);
            }
        }
        if let Some(offset) = settings.iter().find(|setting| setting.enable_at.is_some()) {
            if !self.disarm(offset.enable_at, offset.within_ms, moment) {
                return Ok(());
            }
            // One step of an offset is one unit of its counter, such as a watt-hour.
            let change = new.number(offset).unwrap_or(0.0) - self.held.number(offset).unwrap_or(0.0);
            for series in self.identity.profile().points_in(&offset.clears).iter().filter_map(series_of) {
                *self.since_reset.entry(series).or_default().get_mut() += (change / offset.step()).round();
            }
        }
        self.held = new;
        commands.into_iter().for_each(|(at, word)| self.command(at, word, moment));
        Ok(())
    }

    fn resets_at(&self, at: u16) -> impl Iterator<Item = (&'static Reset, &'static ResetItem)> {
        self.held.resets().filter_map(move |reset| Some((reset, reset.items.iter().find(|item| item.at == at)?)))
    }

    /// Whether the first of two timed writes came to this register in time.
    fn disarm(&mut self, register: Option<u16>, within_ms: Option<u64>, moment: &Moment) -> bool {
        let within = Duration::from_millis(within_ms.unwrap_or(0));
        self.armed.take().is_some_and(|(at, since)| Some(at) == register && moment.now <= since + within)
    }

    fn command(&mut self, at: u16, word: u16, moment: &Moment) {
        for setting in Vec::from_iter(self.held.all()) {
            match word {
                1 if setting.enable_at == Some(at) => self.armed = Some((at, moment.now)),
                1 if setting.apply_at == Some(at) => {
                    if let Some(time) = self.held.words(setting).and_then(|words| codec::clock(&words)) {
                        let host = jiff::ZonedDateTime::now().datetime();
                        self.clock_offset = Some(time.duration_since(host).as_secs_f64());
                    }
                }
                0 | 1 if setting.copy_at == Some(at) => self.held.store(at, &[word]),
                0 | 1 if setting.write_at == Some(at) => self.switch(setting, word),
                _ => {}
            }
        }
        for (reset, item) in Vec::from_iter(self.resets_at(at)) {
            let is_ordered = if item.is_mask { word & item.word == item.word } else { word == item.word };
            if reset.first == Some(word) {
                self.armed = Some((at, moment.now));
            } else if is_ordered && (reset.first.is_none() || self.disarm(Some(at), reset.within_ms, moment)) {
                self.reset(reset, item, moment);
            }
        }
    }

    fn switch(&mut self, output: &Setting, level: u16) {
        let (word, [bit, _]) = (self.held.registers.entry(output.at).or_default(), output.bits.unwrap_or_default());
        *word = *word & !(1 << bit) | level << bit;
    }

    fn reset(&mut self, reset: &Reset, item: &ResetItem, moment: &Moment) {
        for point in self.family.points.iter().filter(|point| is_within(&item.clears, point.at)) {
            let start = match &point.value.metric {
                Some(it) if it.is_counter() => self.installation.reading(point, moment).map(|reading| -reading),
                Some(it) if matches!(it.statistic, Max | Min | DemandMax) => self.installation.present(point, moment),
                _ => None,
            };
            self.since_reset.extend(series_of(point).zip(start.map(Cell::new)));
        }
        let settings = Vec::from_iter(self.held.all());
        for offset in settings.iter().filter(|it| it.clears.iter().any(|[at, _]| is_within(&item.clears, *at))) {
            self.held.store(offset.at, &vec![0; offset.words().into()]);
        }
        let outputs = settings.iter().filter(|setting| setting.write_at.is_some());
        match reset.effect {
            Some(Effect::OpenOutputs) => outputs.for_each(|output| self.switch(output, 0)),
            Some(Effect::CloseOutputs) => outputs.for_each(|output| self.switch(output, 1)),
            Some(Effect::FactorySettings) => {
                let before = self.held.clone();
                self.hold_factory_settings();
                for sealed in before.all().filter(|setting| before.why_read_only(setting).is_some()) {
                    self.held.store(sealed.at, &before.words(sealed).unwrap_or_default());
                }
            }
            None => {}
        }
    }
}
