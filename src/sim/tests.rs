use std::time::Duration;

use super::family::Family;
use super::simulator::Simulator;
use super::{demo_config, demo_meters};
use crate::bus::Wire;
use crate::bus::frame::hex;
use crate::config::Config;
use crate::profile::Catalog;
use crate::util::testing::bytes;
use crate::util::text::Source;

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

#[test]
fn the_active_tariff_follows_the_settings() {
    let (active, by_command, by_input) = ("04 03 01 00 01", "06 12 01 00 02", "06 12 00 00 00");
    let requests = [active, by_command, active, "06 11 01 00 00", active, by_input, active];
    let all = answers("em540", &requests.map(|request| (0, request)));
    assert_eq!([&all[0], &all[2], &all[4], &all[6]], ["04 02 00 01", "04 02 00 02", "04 02 00 00", "04 02 00 01"]);
}

#[test]
fn every_model_can_be_simulated() {
    for model in Catalog::built_in().models() {
        let Some(read) = model.profile.identification() else { continue };
        let [high, low] = read.at.to_be_bytes();
        let answer = &answers(model.name(), &[(0, &hex(&[read.function, high, low, 0, 1]))])[0];
        assert_eq!(bytes(answer)[2..], model.model().variants[0].code.to_be_bytes(), "{}", model.name());
    }
}

#[test]
fn the_demo_has_a_config_for_each_of_its_meters() {
    let meters = Vec::from_iter(demo_meters().map(|spec| spec.parse().unwrap()));
    let line = Simulator::new(&meters, Wire::default(), 1).unwrap();
    let config = Config::parse(&Source::new("config.toml", &demo_config("/dev/null"))).unwrap();
    let configured = Vec::from_iter(config.buses[0].meters.iter().map(|meter| meter.address));
    assert!(!configured.is_empty());
    assert_eq!(configured, Vec::from_iter(line.nodes.keys().copied()));
}

#[test]
fn a_misspelling_in_a_simulator_file_is_an_error() {
    let profile = Catalog::built_in().find("em540").unwrap().0.profile;
    let error = |keys: &str| Family::load(&format!("tariff = {{ {keys} }}"), &profile).err().unwrap();
    assert!(error("setting = 'tarif'").contains("no setting"));
    assert!(error("setting = 'tariff', unless = { a = [] }").contains("no setting"));
}
