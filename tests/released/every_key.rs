//! A config and a user's profile that use every key.

use crate::common::{Bench, stderr};
use crate::pinned::{self, assert_prints, assert_serves, missing_json};

fn bench_with_the_profile() -> Bench {
    let bench = Bench::new();
    bench.write("profiles/acme.toml", pinned::file("every-key/profiles/acme.toml"));
    bench
}

#[test]
fn the_config_is_accepted() {
    let bench = bench_with_the_profile();
    bench.write("mqtt-password", "secret");
    bench.write("ca.pem", rcgen::generate_simple_self_signed(["broker.example".to_owned()]).unwrap().cert.pem());
    for config in ["every-key/config.toml", "every-key/outputs.config.toml"] {
        bench.write("config.toml", pinned::file(config));
        let output = bench.run(&["check"]);
        assert!(output.status.success(), "{config}: {}", stderr(&output));
    }
}

#[test]
fn the_profile_gives_the_same_values() {
    let bench = bench_with_the_profile();
    bench.write("dump.json", pinned::file("every-key/acme.dump.json"));
    let line = bench.simulator(&["--baud", "115200", "--meter", "1=dump:dump.json"]);
    bench.write("config.toml", pinned::file("every-key/acme.config.toml").replace("/dev/ttyUSB0", &line.device));
    assert_prints(&bench, &["read", "main", "--format", "json"], "every-key/acme.read.json", missing_json);
    assert_serves(&bench.daemon(&[]), "every-key/acme.metrics.txt");
}
