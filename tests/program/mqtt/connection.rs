//! Logging in, losing the broker, reloading and stopping.

use nix::sys::signal::Signal;

use super::{BAUD, M1, OUTPUT_UP, QUICK};
use crate::common::broker::Broker;
use crate::common::{Bench, stderr};

const LOGIN: &str = "username = 'ann'\npassword_file = 'password'";

#[test]
fn a_restarted_broker_is_told_everything_again_and_the_end_is_offline() {
    let (bench, broker) = (Bench::new(), Broker::new());
    let line = bench.simulator(&[&["--meter", "1=em340"], &BAUD[..]].concat());
    bench.config(&format!("{}{}", broker.table("home_assistant = true"), line.bus(QUICK, [1])));
    let mut daemon = bench.daemon(&[]);
    for _ in 0..2 {
        broker.state().restart();
        broker.wait_for_state(M1, |state| state["active_power_watts"].is_number());
        broker.wait_for_retained("gavazzi/m1/status", "online");
        broker.wait_for_retained("gavazzi/status", "online");
        assert_eq!(broker.state().devices().len(), 1);
    }
    let metrics = daemon.wait_for(OUTPUT_UP, 1.0);
    assert!(metrics.get("gavazzi_exporter_mqtt_connections_total") >= Some(2.0));
    assert!(metrics.get("gavazzi_exporter_mqtt_failures_total") >= Some(1.0));
    daemon.wait_until(|metrics| metrics.get("gavazzi_exporter_mqtt_messages_total") >= Some(5.0));

    // As the will of an earlier connection would.
    broker.state().publish("gavazzi/status", "offline", true);
    broker.wait_for_retained("gavazzi/status", "online");

    let wills = broker.state().wills_published;
    daemon.process.signal(Signal::SIGTERM);
    assert!(daemon.process.wait().success());
    let state = broker.state();
    assert_eq!([&state.retained["gavazzi/status"], &state.retained["gavazzi/m1/status"]], ["offline"; 2]);
    assert_eq!(state.wills_published, wills);
    drop(state);

    let killed = bench.daemon(&[]);
    broker.wait_for_retained("gavazzi/status", "online");
    drop(killed);
    broker.wait_for_retained("gavazzi/status", "offline");
}

#[test]
fn reloads_switch_it_on_and_off_and_bring_a_new_password_which_is_never_shown() {
    let (bench, broker) = (Bench::new(), Broker::new());
    broker.state().password = Some("hunter2".to_owned());
    bench.config("");
    let daemon = bench.daemon(&["--log.level", "trace"]);
    let reload = |config: &str| {
        bench.config(config);
        daemon.process.signal(Signal::SIGHUP);
    };

    reload(&broker.table(LOGIN));
    daemon.process.wait_for_log("line 5: `password_file`");
    assert_eq!(daemon.wait_for("gavazzi_exporter_config_last_reload_successful", 0.0).get(OUTPUT_UP), None);
    for command in [&["check"][..], &["--web.listen-address", "127.0.0.1:0"]] {
        let refused = bench.run(command);
        assert!(refused.status.code() == Some(78) && stderr(&refused).contains("password: cannot be read"));
    }

    bench.write("password", "hunter1\n");
    reload(&broker.table(LOGIN));
    daemon.process.wait_for_log("refuses the login");
    let page = daemon.get("/").1;
    assert!(page.contains("refuses the login") && !page.contains("hunter"));
    assert_eq!(daemon.metrics().get(OUTPUT_UP), Some(0.0));
    // A connection that fails reads the file again by itself.
    bench.write("password", "hunter2\r\n");
    daemon.wait_for(OUTPUT_UP, 1.0);

    broker.state().password = Some("hunter3".to_owned());
    bench.write("password", "hunter3");
    reload(&broker.table(LOGIN));
    daemon.wait_for("gavazzi_exporter_mqtt_connections_total", 2.0);

    reload("");
    assert!(!daemon.wait_until(|metrics| metrics.get(OUTPUT_UP).is_none()).0.contains("mqtt"));
    broker.wait_for_retained("gavazzi/status", "offline");
    let log = daemon.process.log();
    assert!(!log.contains("hunter") && log.matches("refuses the login").count() == 1, "{log}");
}
