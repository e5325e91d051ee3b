//! MQTT, from the real binary to a small broker of our own. `interop/test_mqtt.py` has a real one.

mod connection;
mod home_assistant;
mod values;

const BAUD: [&str; 2] = ["--baud", "115200"];
const QUICK: &str = r#"baud = 115200
intervals = { status = "500ms", live = "1s", energy = "1s" }"#;
const M1: &str = "gavazzi/m1/state";
const ENERGY: &str = "active_energy_imported_watthours_total";
const OUTPUT_UP: &str = "gavazzi_exporter_output_up{output=\"mqtt\"}";
