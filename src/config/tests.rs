use proptest::prelude::*;

use std::path::Path;
use std::time::Duration;

use super::*;
use crate::bus::Parity;
use crate::util::testing::seeded;
use crate::util::text::{Problems, Source};

const CLEAN: &str = r#"
stale_after = "1m"
[intervals]
live = "10s"
harmonics = "60s"

[[bus]]
name = "Salle électrique"
device = "/dev/ttyUSB0"
baud = 19200
parity = "even"
tries = 2
intervals = { energy = "0s" }

[[bus.meter]]
name = "主配電盤 \"A\""
address = 1
model = "em540"
labels = { floor = "2" }

[[bus.meter]]
name = "panel-a"
address = 2
allow_writes = true
tries = 4
intervals = { live = "off" }
channels = "1-3,30"
channel_names = { 1 = "Lifts" }
channel_variables = "active_power"
"#;

fn parse_bytes(bytes: &[u8]) -> Result<Config, Problems> {
    Config::parse(&Source::decode(Path::new("config.toml"), bytes)?)
}

fn parse(text: &str) -> Config {
    parse_bytes(text.as_bytes()).unwrap()
}

fn mistakes(text: &str) -> String {
    parse_bytes(text.as_bytes()).unwrap_err().to_string()
}

#[test]
fn a_meter_inherits_from_its_bus_and_the_bus_from_the_top() {
    let config = parse(CLEAN);
    let (bus, seconds) = (&config.buses[0], |seconds| Some(Duration::from_secs(seconds)));
    let [first, second] = [0, 1].map(|index| &bus.meters[index]);
    assert_eq!((config.stale_after.as_secs(), bus.port.wire.baud, bus.port.wire.parity), (60, 19200, Parity::Even));
    assert_eq!(first.polling.intervals, [5, 10, 0, 30, 30, 60, 60, 600].map(seconds));
    assert_eq!(second.polling.intervals[..3], [seconds(5), None, seconds(0)]);
    assert_eq!([first, second].map(|meter| (meter.polling.tries, meter.allow_writes)), [(2, false), (4, true)]);
    assert_eq!(first.name, "主配電盤 \"A\"");
    let channels = &second.options.selections["channel"];
    assert_eq!(
        (channels.only.as_deref(), &*channels.names[&1], channels.variables.len()),
        (Some(&[1, 2, 3, 30][..]), "Lifts", 96)
    );
    assert_eq!((second.lines.heading, second.lines.of("address")), (21, Some(23)));
}

#[test]
fn the_example_holds_the_defaults_and_its_commented_lines_are_valid() {
    let example = include_str!("../../config/config.toml");
    let (empty, shipped) = (parse(""), parse(example));
    assert_eq!(
        (shipped.stale_after, shipped.control_socket, shipped.buses.len()),
        (empty.stale_after, empty.control_socket, 0)
    );
    let is_key = |line: &&str| !line.is_empty() && !line.starts_with([' ', 'p']) || line.starts_with("parity");
    let lines: Vec<_> = example.lines().map(|line| line.strip_prefix('#').filter(is_key).unwrap_or(line)).collect();
    let uncommented = parse(&lines.join("\n"));
    assert_eq!(uncommented.buses[0].meters.len(), 2);
    assert_eq!(uncommented.buses[0].meters[0].polling, Polling::default());
}

#[test]
fn files_as_people_save_them_mean_the_same() {
    let windows = CLEAN.replace('\n', "\r\n");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(bytes));
    for bytes in [
        format!("\u{FEFF}{windows}").into_bytes(),
        CLEAN.replace('\n', "\r").into_bytes(),
        utf16(&format!("\u{FEFF}{windows}"), u16::to_le_bytes),
        utf16(&format!("\u{FEFF}{windows}"), u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
    ] {
        assert_eq!(parse_bytes(&bytes).unwrap().buses, parse(CLEAN).buses);
    }
}

#[test]
fn values_as_people_type_them_mean_the_same() {
    for (clean, typed) in [
        ("\"em540\"", "\"EM540\""),
        ("\"em540\"", "\"EM540DINAV23XS1PFB\""),
        ("\"em540\"", "\" EM540-DIN.AV2.3.X.S1.PFC70 \""),
        ("19200", "\"19200\""),
        ("address = 1", "address = 0x01"),
        ("\"even\"", "\"Even\""),
        ("\"10s\"", "\"10 s\""),
        ("\"10s\"", "\"10 Seconds\""),
        ("\"60s\"", "\"1min\""),
        ("\"60s\"", "\"1M\""),
        ("\"0s\"", "0"),
        ("\"off\"", "\"OFF\""),
        ("true", "\"yes\""),
        ("floor = \"2\"", "floor = 2"),
        ("\"1-3,30\"", "\"30, 1 – 3\""),
        ("\"1-3,30\"", "[\"1-2\", 3, 30]"),
    ] {
        assert_eq!(parse(&CLEAN.replace(clean, typed)).buses, parse(CLEAN).buses, "{typed}");
    }
}

#[test]
fn what_is_ambiguous_is_refused_with_its_cause() {
    let latin1: Vec<u8> = CLEAN.chars().map(|c| c as u8).collect();
    assert!(parse_bytes(&latin1).unwrap_err().to_string().contains("line 8: this is not UTF-8"));
    for (clean, typed, message) in [
        ("\"panel-a\"", "“panel-a”", "line 22: curly quotes"),
        ("\"10s\"", "10", "line 4: `live`: 10 has no unit"),
        ("\"10s\"", "\"10\"", "line 4: `live`: 10 has no unit"),
        ("\"10s\"", "10s", "in straight quotes"),
        ("baud = ", "baud\u{A0}= ", "line 10: a no-break"),
        ("\"em540\"", "\"WM14DINAV53DS\"", "can be wm14-basic or wm14-advanced"),
        ("[[bus]]", "[bus]", "[[bus]], in double brackets"),
        ("\"/dev/ttyUSB0\"", "\"COM3\"", "neither a path nor a gateway"),
    ] {
        let found = mistakes(&CLEAN.replace(clean, typed));
        assert!(found.contains(message), "{found}");
    }
}

#[test]
fn every_mistake_is_reported_at_once_with_its_line_and_cure() {
    let found = mistakes(
        r#"stale_aftr = "30s"
[[bus]]
name = "a"
device = "/dev/null"
baud = 96
[[bus.meter]]
name = "x"
address = 1
model = "em504"
labels = { phase = "1", "2nd" = "b", bus = "c" }
[[bus.meter]]
name = "x"
address = 1
live = "5s"
channels = "90-97"
[[bus.meter]]
name = "y"
address = 250
model = "wm15"
loads = "1"
[[bus]]
name = "a"
device = "/dev/../dev/null"
[[bus.meter]]
name = "z"
"#,
    );
    let expected = [
        "line 1: unknown key \"stale_aftr\" in the top level: did you mean \"stale_after\"?",
        "line 5: `baud`: 96 is not a whole number from 300 to",
        "line 9: `model`: unknown model \"em504\": did you mean \"em540\"?",
        "line 10: `labels`: \"phase\" is a label that the exporter or Prometheus sets",
        "line 10: `labels`: \"2nd\" cannot name a label",
        "line 10: `labels`: \"bus\" is a label",
        "line 12: `name`: \"x\" is already used on line 7",
        "line 13: `address`: \"1\" is already used on line 8",
        "line 14: unknown key \"live\" in [[bus.meter]]: it belongs under [intervals]",
        "line 15: `channels`: \"90-97\" is not a number or rising range from 1 to 96",
        "line 18: `address`: wm15 takes addresses from 1 to 247",
        "line 20: `loads`: this model has no loads",
        "line 22: `name`: \"a\" is already used on line 3",
        "line 23: `device`: \"/dev/null\" is already used on line 4",
        "line 24: [[bus.meter]] has no `address`",
    ];
    assert_eq!(found.lines().count(), expected.len(), "{found}");
    for (line, expected) in found.lines().zip(expected) {
        assert!(line.contains(expected), "{line}");
    }
}

#[test]
fn a_breaker_rating_is_taken_as_printed_or_refused_with_its_cause() {
    for typed in ["'16A'", "'16 a'", "16", "16.0", "'C16'", "'B 16A'"] {
        let config = parse(&format!("{CLEAN}breaker = {typed}\nchannel_breakers = {{ '1-2,9' = {typed} }}"));
        let breakers = &config.buses[0].meters[1].breakers;
        assert_eq!((breakers.main, &breakers.channels), (Some(16.0), &[(1, 16.0), (2, 16.0), (9, 16.0)].into()));
    }
    for typed in ["0", "-16", "nan", "inf", "'A'", "'3x63A'", "'1,250A'", "'1.250A'", "'30mA'", "'40kW'", "10001"] {
        assert!(mistakes(&format!("{CLEAN}breaker = {typed}")).contains("is not a rating from 0.1"), "{typed}");
    }
    for (keys, message) in [
        ("breaker = '6kA'", "line 30: `breaker`: \"6kA\" looks like a breaking capacity"),
        ("channel_breakers = '16A'", "write it like channel_breakers = { 1-24"),
        ("channel_breakers = { 90-97 = 16 }", "\"90-97\" is not a number or rising range from 1 to 96"),
        ("channel_breakers = { 3 = 32, 1-24 = 16 }", "channel 3 is there twice"),
        ("[[bus.meter]]\nmodel = 'wm15'\nchannel_breakers = { 1 = 16 }", "this model has no channels"),
    ] {
        let found = mistakes(&format!("{CLEAN}{keys}"));
        assert!(found.contains(message), "{found}");
    }
}

#[test]
fn a_speed_that_a_pinned_model_lacks_is_a_warning() {
    let warnings = parse(&CLEAN.replace("em540", "wm14-basic")).warnings;
    assert!(
        warnings[0].to_string().contains("line 10: meter")
            && warnings[0].message.contains("does not have baud 19200: it has 9600")
    );
    assert!(parse(CLEAN).warnings.is_empty());
}

#[test]
fn the_limits_are_named() {
    let site = |buses: usize, keys: &str| {
        let meters = |bus| {
            String::from_iter(
                (1..=240).map(|at| format!("[[bus.meter]]\nname = \"{bus}.{at}\"\naddress = {at}\n{keys}\n")),
            )
        };
        String::from_iter(
            (1..=buses)
                .map(|bus| format!("[[bus]]\nname = \"{bus}\"\ndevice = \"tcp://gateway:{bus}\"\n{}", meters(bus))),
        )
    };
    assert!(mistakes(&site(17, "")).contains("limit of 4000 meters"));
    assert!(mistakes(&site(3, "model = \"wm50\"")).contains("limit of 1000000 series"));
    assert!(Config::load(Path::new("/dev/zero")).unwrap_err().to_string().contains("limit of 2 MiB"));
    assert!(mistakes(&format!("a = {}", "[".repeat(100_000))).contains("line 1"));
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn arbitrary_bytes_load_or_are_refused(bytes in prop::collection::vec(any::<u8>(), 0..300)) {
        prop_assert!(parse_bytes(&bytes).err().is_none_or(|problems| !problems.0.is_empty()));
    }

    #[test]
    fn a_damaged_config_loads_or_is_refused_with_lines_that_exist(
        edits in prop::collection::vec((0..CLEAN.len(), 0..12usize, r#"[\]\[{}"=.,\n\\ 0-9a-zé“-]{0,6}|99999999999999999999|nan|1979-05-27"#), 1..4),
    ) {
        let mut text: Vec<char> = CLEAN.chars().collect();
        for (at, length, insert) in edits {
            let at = at.min(text.len());
            text.splice(at..(at + length).min(text.len()), insert.chars());
        }
        let text = String::from_iter(text);
        match parse_bytes(text.as_bytes()) {
            Ok(config) => prop_assert!(config.buses.iter().all(|bus| crate::poll::Forecast::of_config(bus, &config.catalog).load.is_finite())),
            Err(problems) => prop_assert!(problems.0.iter().all(|problem| problem.line.is_some_and(|line| line <= text.split('\n').count()))),
        }
    }
}
