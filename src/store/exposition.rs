//! Prints a snapshot in Prometheus's text format, a chunk at a time, so that scrapes of a large site take little memory.
//!
//! The `prometheus` crate prints the few metrics about buses and the process. It would copy each label of each
//! reading, so those are printed here.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use prometheus::core::{Collector, Metric as _};
use prometheus::process_collector::ProcessCollector;
use prometheus::proto::{LabelPair, MetricFamily, MetricType};
use tokio::time::Instant;

use super::outputs::{MetricSample, OutputHealth};
use super::series::label_text;
use super::snapshot::{BusSnapshot, MeterSnapshot, Snapshot};
use crate::bus::Reason;
use crate::profile::Group;
use crate::profile::vocabulary::OwnMetric;

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";
const CHUNK: usize = 32 << 10;

struct LabelledMeter {
    /// The labels that each of its series starts with.
    labels: String,
    /// Its bus and address, as labels.
    place: String,
    snapshot: MeterSnapshot,
}

/// What to print next, for one meter.
#[derive(Clone, Copy)]
enum Part {
    Own { metric: OwnMetric, meter: u16 },
    Readings { meter: u16, first: u16, count: u16 },
}

pub struct Exposition {
    meters: Vec<LabelledMeter>,
    parts: std::vec::IntoIter<Part>,
    clock: WallClock,
    /// The metric whose heading was printed last.
    heading: String,
    tail: Option<String>,
}

impl Exposition {
    pub fn new(snapshot: Snapshot) -> Self {
        let tail = Some(buses_and_process(&snapshot));
        let mut meters = Vec::new();
        for bus in snapshot.buses {
            meters.extend(bus.meters.into_iter().map(|snapshot| {
                let config = &snapshot.config;
                let labels = label_text(&[("meter", &config.name)]).split_off(1) + &label_text(&config.labels);
                let place = label_text(&[("bus", &bus.config.name), ("address", &config.address.to_string())]);
                LabelledMeter { labels, place, snapshot }
            }));
        }
        let mut by_metric: BTreeMap<&str, Vec<Part>> = BTreeMap::new();
        let mut end = 0;
        for alike in meters.chunk_by(|a, b| Arc::ptr_eq(&a.snapshot.table, &b.snapshot.table)) {
            let (numbers, mut first) = (end..end + alike.len() as u16, 0);
            end = numbers.end;
            for run in alike[0].snapshot.table.series.chunk_by(|a, b| a.metric.name == b.metric.name) {
                let count = run.len() as u16;
                let parts = numbers.clone().map(|meter| Part::Readings { meter, first, count });
                by_metric.entry(&run[0].metric.name).or_default().extend(parts);
                first += count;
            }
        }
        let of_meters = OwnMetric::ALL.iter().filter(|metric| !metric.is_per_bus());
        let own = of_meters.flat_map(|&metric| (0..meters.len() as u16).map(move |meter| Part::Own { metric, meter }));
        let parts: Vec<_> = own.chain(by_metric.into_values().flatten()).collect();
        Self { meters, parts: parts.into_iter(), clock: WallClock::now(), heading: String::new(), tail }
    }

    fn print(&mut self, part: Part, out: &mut String) {
        let (Part::Own { meter, .. } | Part::Readings { meter, .. }) = part;
        let meter = &self.meters[usize::from(meter)];
        let mut line = |name: &str, help: &str, labels: &str, value: f64| {
            if self.heading != name {
                name.clone_into(&mut self.heading);
                print_heading(out, name, help);
            }
            out.extend([name, "{", &meter.labels, labels, "} "]);
            print_value(out, value);
        };
        match part {
            Part::Own { metric, .. } => {
                own_samples(metric, meter, self.clock, |labels, value| {
                    line(metric.name(), metric.help(), labels, value)
                });
            }
            Part::Readings { first, count, .. } => {
                let samples = meter
                    .snapshot
                    .table
                    .series
                    .iter()
                    .zip(&meter.snapshot.values)
                    .skip(first.into())
                    .take(count.into());
                for (series, value) in samples.filter(|(_, value)| !value.is_nan()) {
                    line(&series.metric.name, &series.metric.help, &series.label_text, *value);
                }
            }
        }
    }
}

impl Iterator for Exposition {
    type Item = String;

    fn next(&mut self) -> Option<String> {
        let mut out = String::with_capacity(CHUNK + 2048);
        while out.len() < CHUNK {
            let Some(part) = self.parts.next() else { break };
            self.print(part, &mut out);
        }
        if out.is_empty() { self.tail.take() } else { Some(out) }
    }
}

fn own_samples(metric: OwnMetric, meter: &LabelledMeter, clock: WallClock, mut sample: impl FnMut(&str, f64)) {
    let (snapshot, config, health) = (&meter.snapshot, &meter.snapshot.config, &meter.snapshot.health);
    match (metric, &health.info) {
        (OwnMetric::Up, _) => sample("", health.up.into()),
        (OwnMetric::ConfigInfo, _) => sample(&meter.place, 1.0),
        (OwnMetric::BreakerRating, _) => config.breakers.main.into_iter().for_each(|amperes| sample("", amperes)),
        (OwnMetric::ChannelBreakerRating, _) => {
            let names = config.options.selections.get("channel").map(|channels| &channels.names);
            for (channel, amperes) in &config.breakers.channels {
                let name = names.and_then(|names| names.get(channel)).map(|name| ("name", name));
                sample(&(label_text(&[("channel", channel.to_string())]) + &label_text(name.as_slice())), *amperes);
            }
        }
        (OwnMetric::Info, Some(info)) => {
            let identity = [
                ("model", &info.model),
                ("variant", &info.variant),
                ("serial", &info.serial),
                ("firmware", &info.firmware),
            ];
            sample(&(meter.place.clone() + &label_text(&identity)), 1.0);
        }
        (OwnMetric::OutOfRange, _) if health.up => sample("", snapshot.out_of_range as f64),
        (OwnMetric::Missing, _) if health.up => sample("", snapshot.missing() as f64),
        (OwnMetric::LastSuccess, _) => {
            for (group, at) in Group::NAMES.iter().zip(health.last_success).filter_map(|(group, at)| Some((group, at?)))
            {
                sample(&label_text(&[("group", group)]), clock.seconds_at(at));
            }
        }
        (OwnMetric::Requests, _) => sample("", health.requests as f64),
        (OwnMetric::RequestErrors, _) => {
            for (reason, count) in Reason::ALL.iter().zip(health.errors) {
                sample(&label_text(&[("reason", reason.label())]), count as f64);
            }
        }
        (OwnMetric::HeldReadings, _) => sample("", health.held as f64),
        (OwnMetric::Resets, _) => sample("", health.resets as f64),
        _ => {}
    }
}

fn buses_and_process(snapshot: &Snapshot) -> String {
    let mut out = String::new();
    let mut families = ProcessCollector::for_self().collect();
    for metric in OwnMetric::ALL.iter().filter(|_| !snapshot.buses.is_empty()) {
        let (name, help) = (metric.name(), metric.help());
        let value: fn(&BusSnapshot) -> f64 = match metric {
            OwnMetric::BusUp => |bus| bus.health.up.into(),
            OwnMetric::BusBusy => |bus| bus.health.busy.as_micros() as f64 / 1e6,
            OwnMetric::BusSlowdown => |bus| bus.health.forecast.slowdown(),
            OwnMetric::BusResponse => {
                families.push(response_times(name, help, snapshot));
                continue;
            }
            _ => continue,
        };
        print_heading(&mut out, name, help);
        for bus in &snapshot.buses {
            out.extend([name, "{", &label_text(&[("bus", &bus.config.name)])[1..], "} "]);
            print_value(&mut out, value(bus));
        }
    }
    let version = concat!("{version=\"", env!("CARGO_PKG_VERSION"), "\"} ");
    for (name, help, labels, value) in [
        ("gavazzi_exporter_build_info", "The exporter's version.", version, true),
        (
            "gavazzi_exporter_config_last_reload_successful",
            "0 if the last reload was refused.",
            " ",
            !snapshot.reload_failed,
        ),
    ] {
        print_heading(&mut out, name, help);
        out.extend([name, labels]);
        print_value(&mut out, value.into());
    }
    print_outputs(&mut out, &snapshot.outputs);
    families.retain(|family| !family.get_metric().is_empty());
    if let Err(error) = prometheus::TextEncoder::new().encode_utf8(&families, &mut out) {
        tracing::debug!(%error, "cannot print the process metrics");
    }
    out
}

fn print_outputs(out: &mut String, outputs: &[OutputHealth]) {
    let up = outputs.iter().map(|health| MetricSample {
        name: "gavazzi_exporter_output_up",
        help: "1 while an output that is switched on works. The status page says why it does not.",
        labels: vec![("output", health.key.to_owned())],
        value: health.problem.is_none().into(),
    });
    let mut heading = "";
    for sample in up.chain(outputs.iter().flat_map(|health| health.metrics.iter().cloned())) {
        if std::mem::replace(&mut heading, sample.name) != sample.name {
            print_heading(out, sample.name, sample.help);
        }
        match label_text(&sample.labels).strip_prefix(',') {
            Some(labels) => out.extend([sample.name, "{", labels, "} "]),
            None => out.extend([sample.name, " "]),
        }
        print_value(out, sample.value);
    }
}

fn response_times(name: &str, help: &str, snapshot: &Snapshot) -> MetricFamily {
    let of_bus = |bus: &BusSnapshot| {
        let (mut metric, mut label) = (bus.health.response.metric(), LabelPair::default());
        label.set_name("bus".into());
        label.set_value(bus.config.name.clone());
        metric.set_label(vec![label]);
        metric
    };
    let mut family = MetricFamily::default();
    family.set_name(name.into());
    family.set_help(help.into());
    family.set_field_type(MetricType::HISTOGRAM);
    family.set_metric(snapshot.buses.iter().map(of_bus).collect());
    family
}

fn print_heading(out: &mut String, name: &str, help: &str) {
    let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
    let help = help.replace('\\', "\\\\").replace('\n', "\\n");
    out.extend(["# HELP ", name, " ", &help, "\n# TYPE ", name, " ", kind, "\n"]);
}

fn print_value(out: &mut String, value: f64) {
    let mut buffer = ryu::Buffer::new();
    match buffer.format(value) {
        text if text.contains('e') => write!(out, "{value}").unwrap_or(()),
        text => out.push_str(text.strip_suffix(".0").unwrap_or(text)),
    }
    out.push('\n');
}

/// Turns monotonic times into timestamps, which follow the wall clock when it jumps.
#[derive(Clone, Copy)]
struct WallClock {
    instant: Instant,
    seconds: f64,
}

impl WallClock {
    /// Keeps the last pairing of the two clocks while it holds, so that a timestamp does not jitter.
    fn now() -> Self {
        static LAST: Mutex<Option<WallClock>> = Mutex::new(None);
        let seconds = SystemTime::UNIX_EPOCH.elapsed().unwrap_or(Duration::ZERO).as_secs_f64();
        let now = Self { instant: Instant::now(), seconds };
        let mut last = LAST.lock().unwrap_or_else(PoisonError::into_inner);
        *last = last.filter(|last| (last.seconds_at(now.instant) - seconds).abs() < 0.25);
        *last.get_or_insert(now)
    }

    fn seconds_at(self, at: Instant) -> f64 {
        let seconds = self.seconds + (at - self.instant).as_secs_f64() - (self.instant - at).as_secs_f64();
        (seconds * 1000.0).round() / 1000.0
    }
}
