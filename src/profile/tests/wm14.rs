use super::{Meter, expected};
use crate::profile::Endian;
use crate::util::testing::bytes;

const ADVANCED: &str = include_str!("registers/wm14-advanced.txt");
const BASIC: &str = include_str!("registers/wm14-basic.txt");
const WM14_ONLY: [&str; 4] = ["thd", "current_min", "voltage_min", "voltage_max"];

fn advanced() -> Meter {
    Meter::new("wm14-advanced", 39).with(ADVANCED)
}

fn basic() -> Meter {
    Meter::new("wm14-basic", 0x1D).with(BASIC)
}

/// Takes the data of a reply, byte by byte as on the wire.
fn with_reply(mut meter: Meter, at: u16, data: &str) -> Meter {
    let words = bytes(data).chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect::<Vec<_>>();
    meter.words.extend((at..).step_by(2).zip(words));
    meter
}

#[test]
fn every_row_of_the_advanced() {
    advanced().matches(ADVANCED);
}

#[test]
fn a_cpt_has_no_thd_and_few_minima() {
    Meter::new("cpt-advanced", 33).with(ADVANCED).read().equals(&expected(ADVANCED).without(&WM14_ONLY));
}

#[test]
fn a_single_phase_cpt_has_only_l1() {
    let absent = ["L2", "L3", "average_line", "neutral", "asymmetry", "phase_sequence_ok"];
    for code in [35, 36] {
        let readings = Meter::new("cpt-advanced", code).with(ADVANCED).read();
        readings.equals(&expected(ADVANCED).without(&WM14_ONLY).without(&absent));
    }
}

#[test]
fn an_advanced_leaves_out_what_its_system_lacks() {
    let systems: [(u16, &[&str]); 5] = [
        (1, &["L2", "L3", "average_line", "neutral", "asymmetry", "phase_sequence_ok"]),
        (2, &["L3", "kind=line", "phase_sequence_ok"]),
        (3, &["neutral"]),
        (4, &["neutral", "asymmetry", "phase_sequence_ok"]),
        (5, &["neutral"]),
    ];
    for (system, absent) in systems {
        advanced().with(&format!("01A0 {system}")).read().equals(&expected(ADVANCED).without(absent));
    }
}

#[test]
fn thd_that_is_switched_off_has_no_series() {
    advanced().with("01A8 0000").read().equals(&expected(ADVANCED).without(&["thd"]));
}

#[test]
fn on_an_advanced_plus_one_is_a_wrong_sequence() {
    advanced().with("0026 0000 3F80").read().has(&["phase_sequence_ok 0"]);
    assert_eq!(advanced().with("0026 0000 0000").read().get("phase_sequence_ok"), None);
}

#[test]
fn the_module_code_tells_what_is_fitted() {
    let modules = ["serial", "digital_outputs", "voltage_outputs", "current_outputs"];
    let codes =
        [(0, "0000"), (1, "1000"), (4, "0100"), (0x102, "0010"), (0x302, "0010"), (0x103, "0001"), (0x303, "0001")];
    for (code, fitted) in codes {
        let readings = advanced().with(&format!("00DF {code:X}")).read();
        let present = modules.map(|module| readings.get(&format!("module_present{{module={module}}}")).unwrap());
        assert_eq!(present.concat(), fitted);
        assert_eq!(readings.get("output_alarm_active{output=2}").is_some(), code == 4);
    }
}

#[test]
fn nan_and_infinity_have_no_series() {
    let readings = advanced().with("003A 0000 7FC0\n0012 0000 7F80\n0026 FFFF FFFF").read();
    readings.equals(&expected(ADVANCED).without(&["frequency", "neutral", "phase_sequence_ok"]));
}

#[test]
fn every_row_of_the_basic_high_byte_first() {
    basic().matches(BASIC);
}

#[test]
fn every_row_of_the_basic_low_byte_first() {
    let mut meter = basic().with("109A 0000");
    for (_, word) in meter.words.iter_mut().filter(|(at, _)| **at != 0x027E) {
        *word = word.swap_bytes();
    }
    meter.matches(BASIC);
}

#[test]
fn dat_b_is_known_in_either_byte_order() {
    basic().with("109A 0100").matches(BASIC);
}

#[test]
fn the_word_order_can_be_overridden_for_dat_b_only() {
    let mut meter = basic().with("02C6 0001 0002");
    meter.read().has(&["active_energy_imported_watthours_total 13107300"]);
    meter.options.word_order = Some(Endian::HighFirst);
    meter.read().has(&["active_energy_imported_watthours_total 6553800"]);
    meter.with("109A 0000\n02C6 0100 0200").read().has(&["active_energy_imported_watthours_total 13107300"]);
}

#[test]
fn nothing_is_decoded_before_dat_and_nothing_scaled_before_the_ratios() {
    let bytes_only = basic().refusing(0x109A).read();
    bytes_only.has(&["alarm_active{alarm=current} 1"]);
    assert!(bytes_only.0.keys().all(|series| series.contains("alarm")));
    let powers = ["_watts", "_voltamperes", "_vars"];
    basic().refusing(0x1084).read().equals(&expected(BASIC).without(&powers).without(&["_amperes", "ct_ratio"]));
    basic().with("1082 0000").read().equals(&expected(BASIC).without(&powers).without(&["_volts", "vt_ratio"]));
}

#[test]
fn a_basic_leaves_out_what_its_system_lacks() {
    let systems: [(u16, &[&str]); 4] =
        [(0, &["neutral"]), (2, &["L3"]), (3, &["L2", "L3", "average_line", "neutral"]), (4, &["neutral"])];
    for (system, absent) in systems {
        basic().with(&format!("1094 {system}")).read().equals(&expected(BASIC).without(absent));
    }
}

/// Weights are those of the manual's format table, which its worked example contradicts for phase powers.
#[test]
fn the_basic_manuals_example_frames() {
    let replies = [
        (0x0280, "98 08 DF 05 C5 6F 97 08 DB 05 9C 6F 97 08 D9 05 4B 6F BF 00 BF 00 BF 00"),
        (0x0298, "BF 00 E4 05 00 00 80 21 EF 0C E3 0C E3 0C B4 26 7B 06 71 06 76 06 62 13"),
        (0x02B0, "5A 21 8A 26 82 21 00 00 F5 01 DB 05 57 57 57 57"),
        (0x02C0, "DF 05 D9 05 DA 05 FC 0B 00 00 B8 06 00 00 1D 0E 00 00"),
        (0x027E, "01 00"),
        (0x1080, "03 00 0F 00 05 00 0F 00 03 00 02 00 01 00 6E 00 64 00 64 00 01 00 01 00 05 00 00 00"),
    ];
    let meter = replies.iter().fold(Meter::new("cpt-basic", 0x2B), |meter, (at, data)| with_reply(meter, *at, data));
    meter.read().has(&[
        "vt_ratio 1.5",
        "ct_ratio 5",
        "phase_voltage_volts{phase=L1} 330",
        "phase_current_amperes{phase=L1} 7.515",
        "active_power_watts 64320",
        "active_energy_imported_watthours_total 306800",
    ]);

    let unscaled = with_reply(meter, 0x1082, "0A 00 01 00");
    let first_reply = [
        "phase_voltage_volts{phase=L1} 220",
        "phase_current_amperes{phase=L1} 1.503",
        "phase_active_power_watts{phase=L1} 2861.3",
        "phase_voltage_volts{phase=L2} 219.9",
        "phase_current_amperes{phase=L3} 1.497",
        "line_voltage_volts{line=L3-L1} 191",
    ];
    unscaled.read().has(&first_reply).has(&[
        "average_line_voltage_volts 191",
        "current_max_amperes 1.508",
        "neutral_current_amperes 0",
        "active_power_watts 8576",
        "phase_apparent_power_voltamperes{phase=L1} 331.1",
        "apparent_power_voltamperes 9908",
        "phase_reactive_power_vars{phase=L2} 164.9",
        "reactive_power_vars 4962",
        "active_power_demand_watts 8538",
        "apparent_power_demand_voltamperes 9866",
        "active_power_demand_max_watts 8578",
        "frequency_hertz 50.1",
        "current_demand_max_amperes 1.499",
        "power_factor_ratio 0.87",
        "power_factor_leading 0",
        "phase_current_demand_amperes{phase=L3} 1.498",
        "reactive_energy_imported_varhours_total 172000",
        "run_seconds_total 130068",
        "alarm_active{alarm=voltage} 1",
        "alarm_active{alarm=current} 0",
    ]);

    let inverted = "08 98 05 DF 6F C5 08 97 05 DB 6F 9C 08 97 05 D9 6F 4B 00 BF 00 BF 00 BF";
    with_reply(unscaled, 0x0280, inverted).with("1082 000A 0001\n1094 0001\n109A 0001").read().has(&first_reply);
}

/// Only L1 was loaded. Of each power factor word one byte is known; the other is zero here.
#[test]
fn a_real_basic_with_dat_b() {
    let replies = [(0x0280, "04 E0 00 73 00 2E"), (0x0298, "00 E0"), (0x029E, "00 04"), (0x02BC, "00 1F 1E 00")];
    let meter = basic().with("1082 000A 0019");
    replies.iter().fold(meter, |meter, (at, data)| with_reply(meter, *at, data)).read().has(&[
        "phase_voltage_volts{phase=L1} 124.8",
        "phase_current_amperes{phase=L1} 2.875",
        "phase_active_power_watts{phase=L1} 115",
        "average_line_voltage_volts 224",
        "active_power_watts 100",
        "phase_power_factor_ratio{phase=L1} 0.31",
        "power_factor_ratio 0.3",
    ]);
}

#[test]
fn the_rj12_port_allows_longer_reads() {
    let cpt = Meter::new("cpt-advanced", 33).identity;
    assert_eq!([cpt.max_words(255, 4800), cpt.max_words(255, 9600), cpt.max_words(1, 4800)], [28, 12, 12]);
    assert_eq!([advanced().identity.max_words(255, 4800), basic().identity.max_words(1, 9600)], [12, 12]);
}
