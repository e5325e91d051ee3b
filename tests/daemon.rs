//! The daemon and the demo, as users run them.

mod common;

use common::Bench;

#[test]
fn the_demo_serves_every_family_and_its_values_hang_together() {
    let demo = Bench::new();
    let demo = demo.daemon(&["demo"]);
    let metrics = demo.wait_until(|metrics| {
        metrics.all("meter_last_success_timestamp_seconds{group=\"live\"}").len() == 6
            && metrics.all("meter_active_energy_imported_watthours_total").len() == 6
            && metrics.get("meter_load_active_power_watts{name=\"Pumps\"}").is_some()
    });
    for model in ["em540", "em530", "wm15", "wm50", "wm14-advanced", "wm14-basic"] {
        assert_eq!(metrics.get(&format!("meter_info{{model=\"{model}\"}}")), Some(1.0));
    }
    for meter in ["incomer", "chiller", "panel-a", "workshop", "offices", "solar"] {
        let of_l1 = |name: &str| metrics.get(&format!("meter_phase_{name}{{meter=\"{meter}\",phase=\"L1\"}}")).unwrap();
        let product = of_l1("voltage_volts") * of_l1("current_amperes") * of_l1("power_factor_ratio");
        assert!((of_l1("active_power_watts").abs() / product - 1.0).abs() < 0.2, "{meter}");
    }
    assert!(demo.process.log().contains(&format!("http://{}/metrics", demo.address)));
}
