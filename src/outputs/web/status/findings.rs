//! What is wrong with a meter, in plain words.

use derive_more::Display;

use super::tables::samples;
use crate::poll::Gap;
use crate::profile::{Quantity::*, Scope::*, Statistic};
use crate::store::{Concern, MeterSnapshot, Series};
use crate::util::text::capitalized;

/// More alarms than this are counted, not listed. Their rows in the tables are marked.
const MOST_LISTED: usize = 5;

/// Prints as its class in the style sheet.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Display)]
#[display(rename_all = "lowercase")]
pub(super) enum Level {
    Good,
    Waiting,
    Warning,
    Bad,
}

pub(super) struct Finding {
    pub level: Level,
    pub text: String,
}

impl Finding {
    pub(super) fn new(level: Level, text: &str) -> Self {
        Self { level, text: capitalized(text) }
    }
}

/// The gravest first.
pub(super) fn reported_by(meter: &MeterSnapshot) -> Vec<Finding> {
    let mut findings: Vec<_> = meter.samples().filter_map(|(series, value)| finding(series, value)).collect();
    for scope in [Load, Channel] {
        let kind = scope.item_label().unwrap_or_default();
        let active = samples(meter, scope, &AlarmActive).filter(|(_, value)| *value != 0.0);
        let mut items: Vec<_> = active.map(|(series, _)| numbered(series, kind)).collect();
        let plural = if items.len() > 1 { "s" } else { "" };
        let more = items.drain(MOST_LISTED.min(items.len())..).count();
        let more = if more > 0 { format!(" and {more} more") } else { String::new() };
        if !items.is_empty() {
            findings.push(Finding::new(Level::Bad, &format!("alarm on {kind}{plural} {}{more}", items.join(", "))));
        }
    }
    for concern in meter.concerns() {
        let level = if matches!(concern, Concern::Missing(Gap::Unread, _)) { Level::Waiting } else { Level::Warning };
        findings.push(Finding::new(level, &concern.to_string()));
    }
    findings.sort_by_key(|finding| std::cmp::Reverse(finding.level));
    findings
}

fn finding(series: &Series, value: f64) -> Option<Finding> {
    let label = |name| series.labels.get(name).unwrap_or_default();
    let (level, text) = match (series.metric.scope, &series.metric.quantity, value != 0.0) {
        _ if series.metric.statistic != Statistic::Now => return None,
        (Total, PhaseSequenceOk, false) => (Level::Bad, "wrong phase sequence: look for two swapped phases".into()),
        (Total, AlarmActive, true) => match label("alarm") {
            number if number.parse::<u16>().is_ok() => (Level::Bad, format!("alarm {number} is on")),
            quantity => (Level::Bad, format!("{quantity} alarm is on")),
        },
        (Output, AlarmActive, true) => (Level::Bad, format!("output {} is in alarm", label("output"))),
        (Total, State, true) if label("state") != "run" => {
            (Level::Bad, format!("the meter reports a {}: its readings may be wrong", words(label("state"))))
        }
        (Total, WiringOk, false) => (Level::Warning, "the meter suspects its wiring, as it may when it exports".into()),
        // The factory setting, and right wherever nothing generates.
        (Total, Bidirectional, false) => (Level::Good, "counts export as import".into()),
        (Total, WiringFault, true) => (Level::Warning, format!("wiring: {}", words(label("fault")))),
        (Total, BranchWarning, true) => (Level::Warning, format!("channel setup: {}", words(label("warning")))),
        _ => return None,
    };
    Some(Finding::new(level, &text))
}

fn numbered(series: &Series, kind: &str) -> String {
    let number = series.labels.get(kind).unwrap_or_default();
    series.labels.get("name").map_or_else(|| number.to_owned(), |name| format!("{number} ({name})"))
}

fn words(label: &str) -> String {
    label.replace("_l1", " L1").replace("_l2", " L2").replace("_l3", " L3").replace('_', " ")
}
