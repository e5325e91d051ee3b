//! Reads a setting back, and says what became of a write.

use std::time::Duration;

use tokio::time::sleep;

use self::WriteResult::{Done, Failed, Unknown};
use super::plan::{Plan, SettingChange};
use super::port::PortChange;
use super::send::{Sent, StopReason};
use crate::bus::Line;
use crate::control::ask::{Failure, ask};
use crate::profile::codec::clock;
use crate::profile::settings::{Form, PortKey};

/// A relay or a clock may take a moment to follow.
const READ_BACKS: u32 = 3;
const READ_BACK_PAUSE: Duration = Duration::from_millis(200);
const CLOCK_TOLERANCE_SECONDS: i64 = 15;

pub enum WriteResult {
    Done(String),
    Unknown(String),
    /// The meter is known not to have done all that was ordered.
    Failed(String),
}

/// Why the writes ended early, if they did.
fn why_cut_short(plan: &Plan, sent: &Sent) -> Option<String> {
    let write = match plan.steps.writes.len() {
        1 => "the write".to_owned(),
        all => format!("write {} of {all}", sent.confirmed + 1),
    };
    Some(match sent.stop.as_ref()? {
        StopReason::Unanswered => format!("{write} got no answer, and was not repeated"),
        StopReason::Faulted => format!("the meter answered {write} with a failure (exception 04)"),
        StopReason::TooLate if plan.steps.within.is_some() => format!(
            "{write} was not sent, because it would have come too late to count: lower the meter's reply_delay, \
             or `gap` in the config"
        ),
        StopReason::TooLate => format!("{write} was not sent, because those before it took too long"),
        StopReason::Refused(code) => {
            let cause = match code {
                1 => "it does not allow this kind of write",
                2 => "it lacks this register, or has it read-only",
                3 => "it does not take this value",
                4 => "someone is in its menu, so go back to its measurement pages",
                _ => "it is busy, so try again",
            };
            format!("the meter refused {write} (exception {code:02X}): {cause}")
        }
    })
}

/// What the meter is known to have done.
pub async fn judge(line: &mut Line, plan: &Plan, sent: &Sent, moved: Option<&PortChange<'_>>) -> WriteResult {
    let all_sent = sent.stop.is_none() || sent.is_in_doubt() && sent.confirmed + 1 == plan.steps.writes.len();
    let mut result = match (&plan.change, moved) {
        _ if !sent.may_have_acted() => Failed("nothing was changed".to_owned()),
        (_, Some(moved)) => find_moved(line, moved, sent.stop.is_none()).await,
        (Some(change), None) => match read_back(line, plan, change).await {
            Ok((true, now)) if all_sent => Done(format!("{} reads back as {now}", change.setting.name)),
            Ok((_, now)) if !all_sent => Failed(format!(
                "the change is incomplete, and {} reads {now}: run the command again",
                change.setting.name
            )),
            Ok((_, now)) => Failed(format!("the meter has not taken the value: {} reads {now}", change.setting.name)),
            Err(failure) => Unknown(format!("the result is unknown, because it cannot be read back ({failure})")),
        },
        (None, _) => match sent.stop {
            None if sent.is_broadcast => Done("sent. No meter confirms a broadcast, so look at the values".to_owned()),
            None => Done("the meter confirmed the reset".to_owned()),
            // The first of two timed writes does nothing by itself.
            Some(_) if plan.steps.within.is_some() && !all_sent => Failed("nothing was changed".to_owned()),
            Some(_) if sent.is_in_doubt() => {
                Unknown("the result is unknown: look at the meter's values before you try again".to_owned())
            }
            Some(_) => Failed("only the writes before it were carried out".to_owned()),
        },
    };
    if let Some(cause) = why_cut_short(plan, sent) {
        let (Done(text) | Unknown(text) | Failed(text)) = &mut result;
        *text = format!("{cause}; {text}");
    }
    result
}

/// Whether the meter holds the new value, and what it holds.
async fn read_back(line: &mut Line, plan: &Plan, change: &SettingChange) -> Result<(bool, String), Failure> {
    let SettingChange { setting, new, .. } = change;
    let mut attempt = 1;
    loop {
        let words = plan.session.read(line, setting.at, setting.words()).await?;
        let mut holds = match setting.form {
            Form::Clock => clock(&words)
                .zip(clock(new))
                .is_some_and(|(now, set)| (-1..=CLOCK_TOLERANCE_SECONDS).contains(&now.duration_since(set).as_secs())),
            _ => setting.bare(&words) == setting.bare(new),
        };
        let mut shown = change.show(&words);
        if let Some(at) = setting.copy_at {
            if plan.session.read(line, at, 1).await? != [setting.number(&words) as u16] {
                (holds, shown) = (false, format!("{shown} in only one of its two registers"));
            }
        }
        if holds || attempt == READ_BACKS {
            return Ok((holds, shown));
        }
        attempt += 1;
        sleep(READ_BACK_PAUSE).await;
    }
}

/// Looks for the meter where it should now be, and then where it was.
async fn find_moved(line: &mut Line, moved: &PortChange<'_>, was_confirmed: bool) -> WriteResult {
    let PortChange { plan, change, key, value } = moved;
    if let Some(new) = moved.new_target() {
        if ask(line, &new, moved.read(), 2).await.is_ok_and(|words| words == change.new) {
            return Done(format!("the meter now answers at address {value}"));
        }
    }
    match ask(line, &plan.session.target, moved.read(), 2).await {
        Ok(words) if words == change.new => Done(format!(
            "the meter has stored {value}, but still answers at its old {key}: it may change over when it restarts"
        )),
        Ok(words) => Failed(format!("{key} reads {}, not {value}", change.show(&words))),
        Err(_) if was_confirmed && moved.key != PortKey::Address => Done(format!(
            "the meter confirmed the write and has fallen silent, as it should. The new {key} cannot be read \
                 back until the config has it"
        )),
        Err(_) => {
            Unknown(format!("the result is unknown: the meter no longer answers. Look at its {key} on its display"))
        }
    }
}
