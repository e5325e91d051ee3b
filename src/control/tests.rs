//! Requests over the control socket, to a polled bus in simulated time.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::socket;
use crate::bus::{Framing, Line, Port, Stream, Wire};
use crate::bus_task::Site;
use crate::config::Config;
use crate::sim::{self, Exchange, Simulator};
use crate::store::Store;
use crate::util::shared::Shared;
use crate::util::testing::seeded;
use crate::util::text::Source;
use crate::util::timer::Timer;

const CONFIG: &str = "[[bus]]\nname = 'line'\ndevice = '/dev/simulated'\nbaud = 19200\n\
    [[bus.meter]]\nname = 'm1'\naddress = 1\nallow_writes = true\ntimeout = '500ms'\n\
    [[bus.meter]]\nname = 'm2'\naddress = 2\nallow_writes = true\n";

struct Daemon {
    site: Arc<Site>,
    store: Store,
    exchanges: Shared<Vec<Exchange>>,
}

impl Daemon {
    /// The config's meters answer at 19200 baud, and a factory-fresh one at every other speed.
    async fn start() -> Self {
        let simulator = |meters: &[&str]| {
            let meters = Vec::from_iter(meters.iter().map(|meter| meter.parse().unwrap()));
            Shared::new(Simulator::new(&meters, Wire { baud: 19200, ..Wire::default() }, 7).unwrap())
        };
        let (own, fresh) = (simulator(&["1=em540", "2=wm14-advanced"]), simulator(&["1=wm15"]));
        let exchanges = Shared::new(Vec::new());
        let log = exchanges.clone();
        own.lock().observer = Some(Box::new(move |exchange| log.lock().push(exchange.clone())));
        let connector = move |port: &Port| {
            let (simulator, (near, far)) = (if port.wire.baud == 19200 { &own } else { &fresh }.clone(), duplex(4096));
            tokio::spawn(async move { sim::serve(&simulator, far, Framing::Rtu, Timer::default(), |_| true).await });
            async { Ok(Box::new(near) as Box<dyn Stream>) }.boxed()
        };
        let (config, store) = (Config::parse(&Source::new("config.toml", CONFIG)).unwrap(), Store::default());
        let line = Line::with_connector(config.buses[0].port.clone(), Box::new(connector), Timer::default());
        let (bus, _) = crate::bus_task::spawn(line, store.configure(&config)[0].clone(), &config.catalog);
        sleep(Duration::from_secs(3)).await;
        Self { site: Arc::new(Site::polled(config, vec![bus])), store, exchanges }
    }

    async fn send(&self, request: &Value) -> (DuplexStream, JoinHandle<()>) {
        let (mut client, server) = duplex(4096);
        let server = tokio::spawn(socket::serve(server, watch::channel(self.site.clone()).1));
        let line = format!("{}\n", json!({ "config": null, "devices": [], "request": request }));
        client.write_all(line.as_bytes()).await.unwrap();
        (client, server)
    }

    async fn ask(&self, request: &Value) -> String {
        let mut replies = String::new();
        self.send(request).await.0.read_to_string(&mut replies).await.unwrap();
        replies
    }

    /// The line's settings, once no other job has it.
    async fn port(&self) -> Port {
        let (_, bus) = self.site.buses().next().unwrap();
        bus.run(|bus| Box::pin(async move { bus.line.port().clone() })).await.unwrap()
    }

    fn writes(&self) -> Vec<String> {
        let requests = Vec::from_iter(self.exchanges.lock().iter().map(|exchange| exchange.request.clone()));
        requests.into_iter().filter(|request| !["03", "04", "08"].contains(&&request[..2])).collect()
    }

    async fn assert_polls_on(&self) {
        assert_eq!(self.port().await, self.site.config.buses[0].port);
        let before = tokio::time::Instant::now();
        sleep(Duration::from_secs(6)).await;
        for meter in &self.store.snapshot().buses[0].meters {
            assert!(meter.health.up && meter.health.last_success.iter().any(|at| *at > Some(before)));
            assert_eq!(meter.health.errors.iter().sum::<u64>(), 0);
        }
    }
}

fn scan() -> Value {
    json!({ "scan": {
        "device": { "Serial": "/dev/simulated" },
        "wires": [{ "baud": 9600, "parity": "none", "stop_bits": 1 }],
        "addresses": [9, 2],
        "timeout": { "secs": 1, "nanos": 0 },
        "rj12": false,
    }})
}

fn ping() -> Value {
    json!({ "ping": { "meter": "m1", "count": 3, "interval": { "secs": 0, "nanos": 0 } } })
}

fn order(meter: &str, setting: &str, value: &str) -> Value {
    json!({ "meter": meter, "action": { "set": { "setting": setting, "value": value } }, "broadcast": false })
}

fn with(mut request: Value, field: &str, value: Value) -> Value {
    *request.pointer_mut(field).unwrap() = value;
    request
}

#[tokio::test(start_paused = true)]
async fn a_field_that_no_command_would_send_is_refused_by_name() {
    let daemon = Daemon::start().await;
    for (request, field, value, cause) in [
        (scan(), "/scan/timeout/secs", json!(u64::MAX), "timeout"),
        (scan(), "/scan/timeout/secs", json!(11), "timeout"),
        (scan(), "/scan/wires/0/baud", json!(0), "baud"),
        (scan(), "/scan/wires/0/stop_bits", json!(3), "stop bits"),
        (scan(), "/scan/wires", json!([]), "line settings"),
        (scan(), "/scan/addresses", json!([0]), "addresses"),
        (scan(), "/scan/addresses", json!([1, 1]), "addresses"),
        (scan(), "/scan/device/Serial", json!("/dev/another"), "declined"),
        (ping(), "/ping/count", json!(0), "count"),
        (ping(), "/ping/interval/secs", json!(u64::MAX), "interval"),
        (ping(), "/ping/meter", json!("m".repeat(20_000)), "longer than"),
    ] {
        let replies = daemon.ask(&with(request, field, value)).await;
        assert!(replies.contains(cause) && !replies.contains("event"), "{field}: {replies}");
    }
}

#[tokio::test(start_paused = true)]
async fn reads_end_with_the_exchange_in_which_their_client_leaves() {
    let daemon = Daemon::start().await;
    let get = json!({ "settings": { "get": { "meter": "m2", "setting": null } } });
    for (request, longest_exchange) in
        [(get, 200), (json!({ "settings": { "preview": order("m1", "address", "9") } }), 1600)]
    {
        let client = daemon.send(&request).await;
        sleep(Duration::from_millis(300)).await;
        drop(client);
        timeout(Duration::from_millis(longest_exchange), daemon.port()).await.unwrap();
        daemon.assert_polls_on().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_that_stops_reading_has_left() {
    let daemon = Daemon::start().await;
    let (_client, server) = daemon.send(&with(ping(), "/ping/count", json!(u32::MAX))).await;
    timeout(Duration::from_secs(60), server).await.unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_write_is_finished_after_its_client_has_left() {
    let (daemon, order) = (Daemon::start().await, order("m2", "alarm_1_delay", "5"));
    let preview = daemon.ask(&json!({ "settings": { "preview": order } })).await;
    let preview: Value = serde_json::from_str(preview.lines().next().unwrap()).unwrap();
    let client =
        daemon.send(&json!({ "settings": { "write": { "order": order, "seen": preview["event"]["seen"] } } })).await;
    while daemon.writes().is_empty() {
        sleep(Duration::from_millis(5)).await;
    }
    drop(client);
    daemon.assert_polls_on().await;
    assert_eq!(daemon.writes().len(), preview["event"]["frames"].as_array().unwrap().len());
}

#[tokio::test(start_paused = true)]
async fn a_meter_does_not_move_to_a_speed_at_which_its_address_is_taken() {
    let daemon = Daemon::start().await;
    let factory = json!({ "reset": { "what": "factory-settings", "parts": null } });
    for order in [order("m1", "baud", "9600"), with(order("m1", "", ""), "/action", factory)] {
        let replies = daemon.ask(&json!({ "settings": { "preview": order } })).await;
        assert!(replies.contains("answers at address 1 and 9600 baud"), "{replies}");
        daemon.assert_polls_on().await;
    }
    assert!(daemon.ask(&json!({ "settings": { "preview": order("m2", "baud", "9600") } })).await.contains("frames"));
    daemon.assert_polls_on().await;
}

fn leaves(value: &mut Value) -> Vec<&mut Value> {
    match value {
        Value::Array(items) => items.iter_mut().flat_map(leaves).collect(),
        Value::Object(fields) => fields.values_mut().flat_map(leaves).collect(),
        leaf => vec![leaf],
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn no_request_stops_the_polling_or_writes_unseen(
        mut request in select(vec![
            scan(),
            ping(),
            json!({ "read": { "meter": "m1", "dump": true } }),
            json!({ "settings": { "get": { "meter": "m2", "setting": "alarm" } } }),
            json!({ "settings": { "list_resets": { "meter": "m1" } } }),
            json!({ "settings": { "preview": order("m2", "baud", "9600") } }),
            json!({ "settings": { "write": { "order": order("m1", "tariff", "2"), "seen": 0 } } }),
        ]),
        edits in prop::collection::vec((
            any::<Index>(),
            select(vec![0, 1, 10, 255, 300, 3600, 999_999_999, u32::MAX.into(), u64::MAX]),
            "m[12]|address|ct_ratio|-?[0-9]{1,25}|1e999|nan|\\PC{0,8}",
        ), 0..3),
        stays in 0..4000u64,
    ) {
        for (index, number, text) in edits {
            let mut leaves = leaves(&mut request);
            let leaf = index.get_mut(&mut leaves);
            **leaf = match leaf {
                Value::Bool(flag) => json!(!*flag),
                Value::Number(_) => json!(number),
                _ => json!(text),
            };
        }
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
        runtime.block_on(async {
            let daemon = Daemon::start().await;
            let (client, server) = daemon.send(&request).await;
            sleep(Duration::from_millis(stays)).await;
            drop(client);
            server.await.unwrap();
            timeout(Duration::from_secs(11), daemon.port()).await.unwrap();
            daemon.assert_polls_on().await;
            assert_eq!(daemon.writes(), [""; 0]);
        });
    }
}
