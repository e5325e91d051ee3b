//! The page for stores that the simulator does not easily produce.

use std::sync::Arc;

use tokio::time::Instant;

use super::render;
use crate::config::Config;
use crate::poll::{Event, Forecast, Outage};
use crate::profile::{Decoded, Facts, MeterInfo, Setup};
use crate::store::{BusEntry, BusHealth, Exposition, Store};
use crate::util::text::Source;

const MARKUP: &str = "<x a='1'>";

struct OneMeter {
    config: Config,
    store: Store,
    bus: BusEntry,
}

impl OneMeter {
    /// One bus with one meter, which has these keys.
    fn new(keys: &str) -> Self {
        let text = format!(
            "[[bus]]\nname = \"{MARKUP}\"\ndevice = \"/dev/{MARKUP}\"\n\
             [[bus.meter]]\nname = \"{MARKUP}\"\naddress = 1\nmodel = \"wm50\"\n{keys}"
        );
        let (config, store) = (Config::parse(&Source::new("config.toml", &text)).unwrap(), Store::default());
        let bus = store.configure(&config)[0].clone();
        bus.report(&BusHealth { up: true, ..BusHealth::default() });
        Self { config, store, bus }
    }

    /// Takes a metric's name without `meter_`, the value of any of its labels or "", and the reading.
    fn publish(&self, readings: &[(&str, &str, f64)]) {
        let meter = &self.config.buses[0].meters[0];
        let mut facts = Facts::default();
        (1..=96).for_each(|channel| facts.set("channel_phase".into(), Some(channel), 1.0));
        let points = meter.pinned.as_ref().unwrap().profile.layout(&facts, &meter.options);
        let mut values = Vec::new();
        for (index, point) in points.iter().enumerate() {
            let name = point.value.metric.as_ref().and_then(|metric| metric.name.strip_prefix("meter_"));
            let has = |label: &str| label.is_empty() || point.labels.iter().any(|(_, value)| **value == *label);
            let reading = readings.iter().find(|(metric, label, _)| name == Some(metric) && has(label));
            values.extend(reading.map(|(.., value)| (index, Decoded::Number(*value))));
        }
        let setup = Arc::new(Setup { points: points.into(), ..Setup::default() });
        self.apply(&[Event::LaidOut { setup, values_hold: false }, Event::Samples(values), Event::Up]);
    }

    fn apply(&self, events: &[Event]) {
        self.bus.meters[0].apply(events, Instant::now()).unwrap();
    }

    fn html(&self) -> String {
        render(&self.store.snapshot(), None, "").unwrap()
    }

    /// The page's words, with a `|` for the end of each table cell.
    #[track_caller]
    fn says(&self, expected: &str) {
        let html = self.html().replace("</td>", " | ");
        let words = html.split('<').filter_map(|tag| tag.split_once('>')).flat_map(|(_, text)| text.split_whitespace());
        let text = words.collect::<Vec<_>>().join(" ");
        assert!(text.contains(expected), "{expected:?} is not in {text}");
    }
}

#[test]
fn text_from_users_and_meters_is_escaped() {
    let site = OneMeter::new(&format!(
        "labels = {{ a = \"{MARKUP}\" }}\nchannels = \"1\"\nchannel_names = {{ 1 = \"{MARKUP}\" }}"
    ));
    site.publish(&[("channel_alarm_active", "", 1.0), ("channel_current_amperes", "", 2.0)]);
    let text = || MARKUP.to_owned();
    let info = MeterInfo { model: text(), variant: text(), serial: text(), firmware: text() };
    site.apply(&[Event::Identified(Arc::new(info))]);
    site.bus.report(&BusHealth { up: true, problem: Some(MARKUP.into()), ..BusHealth::default() });

    let html = site.html().to_lowercase();
    assert!(!html.contains("<x") && !html.contains("'1'"), "{html}");
    // Three of the bus, the meter's name and label, four of its identity, and the channel's row and alarm.
    assert_eq!(html.matches("&#60;x").count(), 11);
}

#[test]
fn a_missing_value_leaves_its_cell_empty_and_a_missing_phase_has_no_column() {
    let site = OneMeter::new("channels = \"2,10\"");
    site.publish(&[
        ("phase_voltage_volts", "L1", 230.1),
        ("phase_voltage_volts", "L3", 229.0),
        ("phase_active_power_watts", "L3", -950.0),
        ("active_power_watts", "", 1200.0),
        ("channel_current_amperes", "10", 4.0),
        ("channel_active_power_watts", "2", 500.0),
    ]);
    site.says("L1 L3 Total Voltage V 230.1 | 229.0 | | Power kW | −0.95 | 1.20 |");
    site.says("Current A Power W 2 L1 | 500 | 10 L1 4.00 | |");
    site.says("No problems reported");
}

#[test]
fn breaker_ratings_are_exported_and_currents_are_shown_against_them() {
    let site = OneMeter::new(
        "channels = '1-3'\nchannel_names = { 3 = 'Lifts' }\nbreaker = '63A'\nchannel_breakers = { 1 = 16, 3 = 2.5 }",
    );
    let metrics = String::from_iter(Exposition::new(site.store.snapshot())).replace(MARKUP, "m");
    assert_eq!(
        Vec::from_iter(metrics.lines().filter(|line| line.contains("rating_amperes{"))),
        [
            r#"meter_breaker_rating_amperes{meter="m"} 63"#,
            r#"meter_channel_breaker_rating_amperes{meter="m",channel="1"} 16"#,
            r#"meter_channel_breaker_rating_amperes{meter="m",channel="3",name="Lifts"} 2.5"#,
        ]
    );
    site.publish(&[
        ("phase_current_amperes", "L1", 31.5),
        ("phase_current_amperes", "L2", -12.6),
        ("channel_current_amperes", "", 4.0),
        ("channel_active_power_watts", "", 900.0),
    ]);
    site.says("Loading % of 63 A 50 | 20 |");
    site.says(
        "Loading % Power W 1 L1 16&#160;A 4.00 | 25 | 900 | 2 L1 4.00 | | 900 | 3 L1 Lifts 2.5&#160;A 4.00 | 160 |",
    );
}

#[test]
fn alarms_come_before_hints_and_a_long_list_is_cut() {
    let site = OneMeter::new("channels = \"1-8\"\nchannel_names = { 2 = \"Lifts\" }");
    site.publish(&[
        ("wiring_fault", "currents_l1_l2_exchanged", 1.0),
        ("alarm_active", "12", 1.0),
        ("alarm_active", "", 0.0),
        ("channel_alarm_active", "", 1.0),
    ]);
    site.says("Alarm 12 is on Alarm on channels 1, 2 (Lifts), 3, 4, 5 and 3 more Wiring: currents L1 L2 exchanged");
    site.says("1 meter needs attention");
}

#[test]
fn counting_export_as_import_is_told_but_is_no_problem() {
    let site = OneMeter::new("");
    site.publish(&[("bidirectional", "", 1.0)]);
    assert!(!site.html().contains("export as import"));
    site.publish(&[("bidirectional", "", 0.0)]);
    site.says("Counts export as import");
    site.says("No problems reported");
}

#[test]
fn a_meter_is_not_down_before_it_is_tried_and_a_dead_port_is_explained_once() {
    let site = OneMeter::new("");
    site.says("Waiting for first answers");
    site.apply(&[Event::Down { outage: Outage::Silent, problem: "no answer".into() }]);
    site.says("Down never read No answer");

    site.bus.report(&BusHealth { problem: Some("the port is missing".into()), ..BusHealth::default() });
    site.says("The port is missing");
    assert!(!site.html().contains("No answer"));
}

#[test]
fn an_overloaded_bus_and_a_refused_reload_are_shown() {
    let site = OneMeter::new("");
    site.publish(&[]);
    let report_line_of = |meters: u8| {
        let meters = (1..=meters).map(|at| format!("[[bus.meter]]\nname = 'm{at}'\naddress = {at}\n"));
        let text = format!("[[bus]]\nname = 'a'\ndevice = '/dev/a'\n{}", String::from_iter(meters));
        let config = Config::parse(&Source::new("config.toml", &text)).unwrap();
        let forecast = Arc::new(Forecast::of_config(&config.buses[0], &config.catalog));
        site.bus.report(&BusHealth { up: true, forecast, ..BusHealth::default() });
    };
    report_line_of(16);
    site.says("The line is full, which is normal: alarms and phase sequence every 5.3 s;");
    site.says("No problems reported");
    report_line_of(100);
    site.says("times less often than is normal for a full line: alarms and phase sequence every");
    site.says("splitting the bus in two (50 % less load) would help most, then 115200 baud");
    site.says("See the warning below");
    site.store.note_failed_reload();
    site.says("The new config was refused");
}
