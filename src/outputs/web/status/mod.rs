//! The status page: a snapshot of the store, as a technician wants to read it.

mod bars;
mod energy;
mod findings;
mod meter;
mod plot;
mod tables;
#[cfg(test)]
mod tests;
mod units;

use askama::Template;

use self::energy::EnergySection;
use self::findings::{Finding, Level};
use self::meter::MeterRow;
use crate::bus::Device;
use crate::outputs::history::HistoryView;
use crate::store::{BusSnapshot, OutputHealth, Snapshot};

pub(super) const STYLE: &str = include_str!("templates/status.css");
pub(super) const SCRIPT: &str = include_str!("templates/status.js");

/// With this few meters, all start open.
const FEW_METERS: usize = 2;
/// With more meters than this, the page has a filter.
const MANY_METERS: usize = 8;

#[derive(Template)]
#[template(path = "status.html", whitespace = "minimize")]
struct Page {
    version: &'static str,
    buses: Vec<BusSection>,
    has_history: bool,
    history_notices: Vec<String>,
    energy: Option<EnergySection>,
    outputs: Vec<OutputHealth>,
    meters: usize,
    up: usize,
    /// How many meters have a problem.
    troubled: usize,
    level: Level,
    reload_failed: bool,
}

struct BusSection {
    name: String,
    link: String,
    busy_percent: u8,
    /// How often each kind of value is read, where the line is full and that is normal.
    waits: Option<String>,
    findings: Vec<Finding>,
    meters: Vec<MeterRow>,
}

/// Only open meters get their tables, which keeps a large site's page small. `query` lists them: `open=KEY.KEY`.
pub(super) fn render(snapshot: &Snapshot, history: Option<HistoryView>, query: &str) -> askama::Result<String> {
    let count = snapshot.buses.iter().map(|bus| bus.meters.len()).sum();
    let open = query.split('&').find_map(|pair| pair.strip_prefix("open="));
    let is_open = |key: &str| open.map_or(count <= FEW_METERS, |keys| keys.split('.').any(|open| open == key));
    let buses: Vec<_> = snapshot.buses.iter().map(|bus| BusSection::new(bus, is_open)).collect();

    let meters = || buses.iter().flat_map(|bus| &bus.meters);
    let of_buses = buses.iter().flat_map(|bus| &bus.findings).map(|finding| finding.level);
    let history_notices = history.as_ref().map(|history| history.notices.clone()).unwrap_or_default();
    let has_failed_output =
        snapshot.outputs.iter().any(|output| output.problem.is_some()) || !history_notices.is_empty();
    let of_exporter = (snapshot.reload_failed || has_failed_output).then_some(Level::Warning);
    Page {
        version: env!("CARGO_PKG_VERSION"),
        meters: count,
        up: meters().filter(|meter| meter.up).count(),
        troubled: meters().filter(|meter| meter.level >= Level::Warning).count(),
        level: meters().map(|meter| meter.level).chain(of_buses).chain(of_exporter).max().unwrap_or(Level::Waiting),
        reload_failed: snapshot.reload_failed,
        has_history: history.is_some() && count > 0,
        history_notices,
        energy: history.and_then(|history| history.overview).map(|overview| EnergySection::new(&overview, is_open)),
        outputs: snapshot.outputs.clone(),
        buses,
    }
    .render()
}

impl Page {
    fn headline(&self) -> String {
        match self.meters {
            0 => "No meters yet".to_owned(),
            1 => format!("{} of 1 meter up", self.up),
            meters => format!("{} of {meters} meters up", self.up),
        }
    }

    fn verdict(&self) -> String {
        match (self.troubled, self.level) {
            _ if self.meters == 0 => "The exporter is running".to_owned(),
            (0, Level::Good) => "No problems reported".to_owned(),
            (0, Level::Waiting) => "Waiting for first answers".to_owned(),
            (0, _) => "See the warning below".to_owned(),
            (1, _) => "1 meter needs attention".to_owned(),
            (troubled, _) => format!("{troubled} meters need attention"),
        }
    }

    fn has_filter(&self) -> bool {
        self.meters > MANY_METERS
    }
}

impl BusSection {
    fn new(bus: &BusSnapshot, is_open: impl Fn(&str) -> bool) -> Self {
        let (port, health) = (&bus.config.port, &bus.health);
        let problem = health.problem.as_deref().map(|problem| Finding::new(Level::Bad, problem));
        let forecast = &health.forecast;
        let overload = forecast.is_overloaded().then(|| Finding::new(Level::Warning, &forecast.overload_message()));
        Self {
            name: bus.config.name.clone(),
            link: match &port.device {
                Device::Serial(_) => format!("{} · {}\u{A0}baud", port.device, port.wire.baud),
                Device::Network { .. } => port.device.to_string(),
            },
            busy_percent: (health.utilization.clamp(0.0, 1.0) * 100.0).round() as u8,
            waits: (forecast.pacing.is_stretched() && !forecast.is_overloaded()).then(|| {
                let waits = forecast.waits_in_words().join("; ");
                format!("The line is full, which is normal: {waits}. For fresher values, {}.", forecast.advice())
            }),
            findings: problem.into_iter().chain(overload).collect(),
            meters: bus.meters.iter().map(|meter| MeterRow::new(meter, health, &is_open)).collect(),
        }
    }
}
