//! Drives a meter's survey, and switches its series over to what the survey finds.

use std::sync::Arc;

use tokio::time::Instant;

use super::limits::Limits;
use super::pace::planner;
use super::presence::Status;
use super::survey::Progress;
use super::sweep::Sweep;
use super::{Load, Meter};
use crate::bus::Read;
use crate::profile::{Group, Identity, Image, Point, Setup};
use crate::store::{Keep, MeterInfo};

impl Meter {
    /// Reads the identity and setup again, while polling goes on.
    pub(super) fn start_survey(&mut self) {
        self.survey.get_or_insert_default();
    }

    pub(super) fn next_survey_read(&mut self, now: Instant) -> Option<Read> {
        loop {
            let survey = self.survey.as_mut()?;
            let known = self.sweep.as_ref().map(|sweep| (&sweep.identity, &sweep.setup, &sweep.image));
            match survey.advance(&self.config, &self.catalog, known) {
                Progress::Identify(read) => return Some(read),
                Progress::Rejected(problem) => {
                    self.reject(&problem, now);
                    return None;
                }
                Progress::Reading => {
                    let identity = survey.identity.as_ref()?;
                    if self.sweep.as_ref().is_some_and(|sweep| sweep.identity != *identity) {
                        (self.sweep, self.trusted, self.limits) = (None, false, Limits::default());
                    }
                    if let Some(banned) = survey.missing.iter().find(|span| self.limits.is_banned(span.read, now)) {
                        survey.record(banned.read, None);
                        continue;
                    }
                    let planner = planner(&self.config, identity, self.wire, Default::default(), &self.limits);
                    return planner.plan(survey.missing.iter().copied()).first().copied();
                }
                Progress::Ready(setup) => {
                    let (identity, image) = (survey.identity.clone()?, survey.image.clone());
                    self.survey.take_if(|survey| survey.missing.is_empty());
                    self.adopt(identity, *setup, image, now);
                }
            }
        }
    }

    fn reject(&mut self, problem: &str, now: Instant) {
        let shared = self.state.clone();
        let state = &mut *shared.lock();
        // The counters are remembered: the same meter may only have answered wrongly while it started up.
        state.readings.withdraw();
        (state.health.info, self.sweep) = (None, None);
        self.presence.set_down(&self.config.name, Status::Rejected, problem, state, now);
        self.distrust();
    }

    fn adopt(&mut self, identity: Identity, mut setup: Setup, image: Image, now: Instant) {
        let reply_delay = self.sweep.as_ref().map(Sweep::reply_delay).unwrap_or_default();
        let max_words = planner(&self.config, &identity, self.wire, reply_delay, &self.limits).max_words;
        let is_polled = |point: &Point| {
            point.value.group == Group::Setup || self.config.polling.intervals[point.value.group as usize].is_some()
        };
        setup.points.retain(is_polled);
        if let Some(long) = setup.points.iter().find(|point| point.read().count > max_words) {
            self.warn_once(
                "long",
                format!("values such as {} are longer than `max_words`, and are read whole", long.read()),
            );
        }
        if let (None, Some(code)) = (identity.variant(), identity.code) {
            self.warn_once(
                "code",
                format!("unknown model code {code}: polling it as {}, as the config says", identity.model.name()),
            );
        }
        let info = MeterInfo {
            model: identity.model.name().to_owned(),
            variant: identity.variant().map(|variant| variant.name.clone()).unwrap_or_default(),
            serial: setup.serial.clone(),
            firmware: setup.firmware.clone(),
        };

        let shared = self.state.clone();
        let state = &mut *shared.lock();
        let old = self.sweep.take().filter(|old| old.identity == identity && old.setup.essentials == setup.essentials);
        let mut sweep = match old {
            Some(mut old) if old.setup.facts == setup.facts && !self.reconfigured => {
                old.image = image;
                old
            }
            old => {
                let same = state.counted.as_ref().is_some_and(|known| known.may_be(&info));
                let keep = if old.is_some() {
                    Keep::Values
                } else if same {
                    Keep::Memory
                } else {
                    Keep::Nothing
                };
                state.readings.arrange(&setup.points, keep);
                (self.restarted, self.reconfigured) = (true, false);
                let sweep = Sweep::new(identity, setup, image);
                let planner = planner(&self.config, &sweep.identity, self.wire, sweep.reply_delay(), &self.limits);
                self.load = Load::of_meter(&planner, &sweep.setup.points, &self.config.polling.intervals);
                sweep
            }
        };
        sweep.replan();
        sweep.publish_setup(&self.config.options, state, now);
        let info = Arc::new(info);
        if !info.serial.is_empty() || !state.counted.as_ref().is_some_and(|known| known.may_be(&info)) {
            state.counted = Some(info.clone());
        }
        state.health.info = Some(info);
        // A profile without an identification or facts has not asked the meter anything yet.
        if self.presence.failures == 0 && self.presence.last_heard.is_some() {
            state.health.last_success[Group::Setup as usize] = Some(now);
            self.presence.set_up(&self.config.name, state, now);
        }
        (self.sweep, self.trusted, self.adopted) = (Some(sweep), true, Some(now));
    }
}
