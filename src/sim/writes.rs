//! How a simulated meter carries out settings and resets.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::Instant;

use super::meter::{ILLEGAL_ADDRESS, ILLEGAL_VALUE, SimulatedMeter};
use super::{Kind, Moment, Simulator};
use crate::control::settings::book::{Item, Reset, Setting, Type, applies, points_in};
use crate::control::settings::clock;
use crate::profile::{Labels, Point};

const DEVICE_FAILURE: u8 = 4;

/// What writes have left behind, beside the held registers.
#[derive(Default)]
pub struct Written {
    /// The register that took the first of two timed writes, and when.
    armed: Option<(u16, Instant)>,
    /// By metric and labels: what is added to a counter, or an extreme since its reset.
    since_reset: BTreeMap<(String, Labels), Cell<f64>>,
    clock_offset: Option<f64>,
    /// Its port has been set to differ from the line.
    pub deaf: bool,
}

fn key(point: &Point) -> Option<(String, Labels)> {
    Some((point.value.metric.as_ref()?.name.to_string(), point.labels.clone()))
}

impl SimulatedMeter {
    pub(super) fn settings(&self) -> impl Iterator<Item = &'static Setting> {
        self.book.settings.iter().filter(|setting| applies(&setting.when, &self.traits))
    }

    /// The value of a setting, as users see it.
    pub(super) fn setting(&self, name: &str) -> Option<String> {
        let setting = self.settings().find(|setting| setting.name == name)?;
        Some(setting.bare(&self.words_of(setting, &self.held)))
    }

    fn words_of(&self, setting: &Setting, held: &BTreeMap<u16, u16>) -> Vec<u16> {
        self.addresses(setting.at).take(setting.words().into()).map(|at| held.get(&at).copied().unwrap_or(0)).collect()
    }

    /// Makes a setting of the port agree with the line that the meter is on.
    pub(super) fn hold_port(&mut self, key: &str, value: u32) {
        let setting = self.settings().find(|setting| setting.port.as_deref() == Some(key));
        let word = setting.and_then(|it| match it.choices.iter().find(|(name, _)| *name == value.to_string()) {
            Some((_, raw)) => Some(*raw as u16),
            None => it.choices.is_empty().then_some(value as u16),
        });
        self.held.extend(setting.map(|setting| setting.at).zip(word));
    }

    /// The plant's reading, as writes have altered it.
    pub(super) fn reading(&self, point: &Point, moment: &Moment) -> Option<f64> {
        let reading = self.plant.reading(point, moment)?;
        let Some(metric) = &point.value.metric else { return Some(reading) };
        let since_reset = Some(&self.written.since_reset).filter(|all| !all.is_empty());
        Some(match since_reset.and_then(|all| all.get(&key(point)?)) {
            Some(added) if metric.is_counter() => (reading + added.get()).max(0.0),
            Some(extreme) => {
                let now = self.plant.present(point, moment)?;
                let is_beyond = if metric.name.contains("_min") { now < extreme.get() } else { now > extreme.get() };
                extreme.set(if is_beyond { now } else { extreme.get() });
                extreme.get()
            }
            None if &*metric.name == "meter_clock_offset_seconds" => self.written.clock_offset.unwrap_or(reading),
            None if &*metric.name == "meter_active_tariff" => self.active_tariff().unwrap_or(reading),
            None => reading,
        })
    }

    /// None while the digital input selects it.
    fn active_tariff(&self) -> Option<f64> {
        if self.setting("input_function").as_deref() == Some("tariff") {
            return None;
        }
        let is_off = self.setting("tariff_by_command").as_deref() == Some("off");
        Some(self.setting("tariff")?.parse().ok().filter(|_| !is_off).unwrap_or(0.0))
    }

    /// The answer to function 06 or 10h, or an exception. None is silence.
    pub(super) fn answer_write(
        &mut self,
        pdu: &[u8],
        at: u16,
        words: &[u16],
        moment: &Moment,
    ) -> Option<Result<Vec<u8>, u8>> {
        let has = |kind| moment.fault(kind).is_some_and(|register| register == 1.0 || register == f64::from(at));
        if has(Kind::IgnoreWrite) {
            return None;
        }
        if has(Kind::RefuseWrite) || self.book.refuses_in_menu && moment.fault(Kind::Menu).is_some() {
            return Some(Err(DEVICE_FAILURE));
        }
        let port = |meter: &Self| [meter.setting("baud"), meter.setting("parity")];
        let before = port(self);
        let result = self.write(at, words, moment);
        self.written.deaf |= port(self) != before;
        self.refresh();
        (!has(Kind::MuteWrite)).then(|| result.map(|()| pdu.iter().copied().take(5).collect()))
    }

    fn write(&mut self, at: u16, words: &[u16], moment: &Moment) -> Result<(), u8> {
        let writes = Vec::from_iter((at..=u16::MAX).zip(words.iter().copied()));
        let is_open = |setting: &&Setting| !setting.read_only && !setting.is_locked(&self.traits);
        let covers = |it: &Setting, at: u16| it.write_at.is_none() && (it.at..it.at + it.words()).contains(&at);
        let touched = |it: &&Setting| writes.iter().any(|(at, _)| covers(it, *at));
        let settings: Vec<_> = self.settings().filter(is_open).filter(touched).collect();
        let (stored, commands): (Vec<_>, Vec<_>) =
            writes.iter().copied().partition(|(at, _)| settings.iter().any(|setting| covers(setting, *at)));
        let is_command = |at| {
            let named = |it: &Setting| [it.write_at, it.copy_at, it.enable_at, it.apply_at].contains(&Some(at));
            self.settings().any(named) || self.resets_at(at).next().is_some()
        };
        if writes.is_empty() || !commands.iter().all(|(at, _)| is_command(*at)) {
            return Err(ILLEGAL_ADDRESS);
        }
        let mut held = self.held.clone();
        held.extend(stored);
        let is_suspended = self.book.procedure.is_some_and(|it| self.held.get(&it.control_at) == Some(&it.suspend));
        for setting in &settings {
            let is_valid = setting.kind == Type::Clock || setting.allows(&self.words_of(setting, &held));
            if !is_valid || setting.in_procedure && !is_suspended {
                return Err(ILLEGAL_VALUE);
            }
        }
        if let Some(offset) = settings.iter().find(|setting| setting.enable_at.is_some()) {
            if !self.disarm(offset.enable_at, offset.within_ms, moment) {
                return Ok(());
            }
            let change = offset.raw(&self.words_of(offset, &held)) as f64
                - offset.raw(&self.words_of(offset, &self.held)) as f64;
            for key in points_in(self.identity.profile(), &offset.clears).iter().filter_map(key) {
                *self.written.since_reset.entry(key).or_default().get_mut() += change;
            }
        }
        self.held = held;
        commands.into_iter().for_each(|(at, word)| self.command(at, word, moment));
        Ok(())
    }

    fn resets_at(&self, at: u16) -> impl Iterator<Item = (&'static Reset, &'static Item)> {
        let offered = self.book.resets.iter().filter(|reset| applies(&reset.when, &self.traits));
        offered.filter_map(move |reset| Some((reset, reset.items.iter().find(|item| item.at == at)?)))
    }

    /// Whether the first of two timed writes came to this register in time.
    fn disarm(&mut self, register: Option<u16>, within_ms: Option<u64>, moment: &Moment) -> bool {
        let within = Duration::from_millis(within_ms.unwrap_or(0));
        self.written.armed.take().is_some_and(|(at, since)| Some(at) == register && moment.now <= since + within)
    }

    fn command(&mut self, at: u16, word: u16, moment: &Moment) {
        for setting in Vec::from_iter(self.settings()) {
            match (Some(at), word) {
                (at, 1) if at == setting.enable_at => self.written.armed = at.map(|at| (at, moment.now)),
                (at, 1) if at == setting.apply_at => {
                    let offset = clock(&self.words_of(setting, &self.held))
                        .map(|time| time.duration_since(jiff::ZonedDateTime::now().datetime()));
                    self.written.clock_offset = offset.map(|offset| offset.as_secs_f64()).or(self.written.clock_offset);
                }
                (Some(at), 0 | 1) if Some(at) == setting.copy_at => drop(self.held.insert(at, word)),
                (at, 0 | 1) if at == setting.write_at => self.switch(setting, word),
                _ => {}
            }
        }
        for (reset, item) in Vec::from_iter(self.resets_at(at)) {
            if reset.first == Some(word) {
                self.written.armed = Some((at, moment.now));
            } else if (if item.is_mask { word & item.word } else { word }) == item.word
                && (reset.first.is_none() || self.disarm(Some(at), reset.within_ms, moment))
            {
                self.reset(reset, item, moment);
            }
        }
    }

    fn switch(&mut self, output: &Setting, level: u16) {
        let (word, [bit, _]) = (self.held.entry(output.at).or_default(), output.bits.unwrap_or_default());
        *word = *word & !(1 << bit) | level << bit;
    }

    fn reset(&mut self, reset: &Reset, item: &Item, moment: &Moment) {
        let points = self.family.points.iter();
        for point in points.filter(|point| item.clears.iter().any(|[first, last]| (*first..=*last).contains(&point.at)))
        {
            let start = match &point.value.metric {
                Some(it) if it.is_counter() => self.plant.reading(point, moment).map(|reading| -reading),
                Some(it) if it.name.contains("_max") || it.name.contains("_min") => self.plant.present(point, moment),
                _ => None,
            };
            self.written.since_reset.extend(key(point).zip(start.map(Cell::new)));
        }
        let settings = Vec::from_iter(self.settings());
        for offset in settings.iter().filter(|it| {
            it.clears.iter().any(|[at, _]| item.clears.iter().any(|[first, last]| (first..=last).contains(&at)))
        }) {
            self.held.extend((offset.at..).zip(vec![0; offset.words().into()]));
        }
        match &*reset.name {
            "outputs-open" | "outputs-closed" => {
                let outputs = settings.iter().filter(|setting| setting.write_at.is_some());
                outputs.for_each(|output| self.switch(output, (reset.name == "outputs-closed").into()));
            }
            "factory-settings" => {
                let sealed = settings.iter().filter(|setting| setting.read_only || setting.is_locked(&self.traits));
                let kept: Vec<_> = sealed.flat_map(|it| (it.at..).zip(self.words_of(it, &self.held))).collect();
                self.hold_factory_settings();
                self.held.extend(kept);
            }
            _ => {}
        }
    }
}

impl Simulator {
    /// Moves the meters that have been given another address. One whose new address is taken falls silent.
    pub(super) fn follow_addresses(&mut self) {
        let moves = self.stations.iter().filter_map(|(old, station)| Some((*old, station.responder.address()?)));
        for (old, new) in Vec::from_iter(moves.filter(|(_, new)| !self.stations.contains_key(new))) {
            let station = self.stations.remove(&old);
            self.stations.extend(station.map(|station| (new, station)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bus::Wire;
    use crate::bus::frame::hex;
    use crate::testing::bytes;

    /// The answer to each request, which is sent at its time in milliseconds.
    fn answers(model: &str, requests: &[(u64, &str)]) -> Vec<String> {
        let mut line = Simulator::new(&[format!("1={model}").parse().unwrap()], Wire::default(), 1).unwrap();
        let start = line.start;
        line.still = true;
        let answer = |(time, pdu): &(u64, &str)| line.answer(1, &bytes(pdu), start + Duration::from_millis(*time));
        requests.iter().map(answer).map(|answer| hex(&answer.unwrap_or_default())).collect()
    }

    #[test]
    fn a_factory_restore_counts_only_within_a_second() {
        for (delay, ratio) in [(900, "04 04 00 0A 00 00"), (1100, "04 04 03 20 00 00")] {
            let requests = [(0, "06 40 20 0A 0A"), (delay, "06 40 20 C1 A0"), (2000, "04 10 03 00 02")];
            assert_eq!(answers("em530", &requests)[2], ratio);
        }
    }

    #[test]
    fn an_offset_counts_only_within_three_seconds_and_moves_the_total() {
        let (total, offset) = ("04 05 00 00 01", "10 42 00 00 04 08 00 05 00 00 00 00 00 00");
        for (delay, rise) in [(2900, 5), (3100, 0)] {
            let all = answers("em540", &[(0, total), (0, "06 41 00 00 01"), (delay, offset), (4000, total)]);
            let low_word = |answer: &str| u16::from_be_bytes(bytes(answer)[2..].try_into().unwrap());
            assert_eq!(low_word(&all[3]).wrapping_sub(low_word(&all[0])), rise);
        }
    }

    #[test]
    fn a_mid_meter_refuses_what_is_sealed() {
        let requests = ["10 10 03 00 02 04 00 64 00 00", "06 40 03 00 01", "06 10 02 00 02", "06 40 04 00 01"];
        let all = answers("EM530DINAV53XS1PFA", &requests.map(|request| (0, request)));
        assert_eq!(all, ["90 02", "86 02", "86 03", "06 40 04 00 01"]);
    }

    #[test]
    fn a_maximum_starts_again_from_the_present_value() {
        let (now, maximum) = ("04 00 0C 00 02", "04 00 A6 00 02");
        let all = answers("wm15", &[(0, now), (0, maximum), (0, "06 40 05 00 01"), (0, maximum)]);
        assert!(all[1] != all[0] && all[3] == all[0], "{all:?}");
    }

    #[test]
    fn the_wm14_families_lack_function_10h() {
        assert_eq!(answers("wm14-advanced", &[(0, "10 01 9A 00 01 02 00 05")]), ["90 01"]);
        assert_eq!(answers("wm14-basic", &[(0, "06 10 84 00 05"), (0, "04 10 84 00 01")]), ["", "04 02 14 00"]);
    }
}
