//! When a state is sent, in simulated time, and what Home Assistant makes of it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tokio::time::{Instant, advance};

use super::announced::AnnouncedMeters;
use super::feed::Feed;
use super::settings::Settings;
use crate::config::Config;
use crate::poll::Event;
use crate::profile::{Decoded, Facts, Setup};
use crate::store::{Change, MeterEntry, Store};
use crate::util::text::Source;

const CONFIG: &str = "mqtt = { broker = 'mqtt://pi' }
intervals = { status = '1h', live = '1h' }
[[bus]]
name = 'line'
device = '/dev/ttyUSB0'
meter = [{ name = 'm1', address = 1, model = 'wm50' }]";

/// Follows the main counter of meter `m`, and books energy as for a sensor of the class `total_increasing`.
#[derive(Default)]
pub struct HomeAssistant {
    feed: Option<Feed<'static>>,
    /// The broker's copy of the list of announced meters.
    retained: String,
    entity: String,
    /// The last value of each entity that has had one.
    pub entities: BTreeMap<String, f64>,
    pub booked: f64,
}

impl HomeAssistant {
    /// For a daemon that has just started.
    pub fn connect(&mut self) {
        let config = CONFIG.replace("broker =", "home_assistant = true, broker =");
        let settings = Settings::of(&Config::parse(&Source::new("config.toml", &config)).unwrap()).unwrap().unwrap();
        let mut announced = AnnouncedMeters::default();
        announced.merge(if self.retained.is_empty() { b"{}" } else { self.retained.as_bytes() });
        self.feed = Some(Feed::new(Box::leak(Box::new(settings)), Box::leak(Box::new(announced))));
    }

    pub fn listen(&mut self, store: &Store) {
        const KEY: &str = "active_energy_imported_watthours_total";
        let feed = self.feed.as_mut().unwrap();
        feed.follow_config(store);
        feed.start_round();
        while feed.is_in_round() {
            feed.continue_round();
        }
        self.retained = feed.announced.payload();
        for message in feed.out.drain(..) {
            let payload: Value = serde_json::from_str(&message.payload).unwrap_or_default();
            if payload["device"]["name"] == "m" {
                let mut ids =
                    payload["components"].as_object().unwrap().values().filter_map(|it| it["unique_id"].as_str());
                self.entity = ids.find(|id| id.contains(KEY)).unwrap().to_owned();
            } else if let (Some(value), "gavazzi/m/state") = (payload[KEY].as_f64(), &*message.topic) {
                let last = self.entities.insert(self.entity.clone(), value).unwrap_or(value);
                self.booked += if value < 0.9 * last { value } else { value - last };
            }
        }
    }
}

struct Site {
    settings: Settings,
    store: Store,
    meter: MeterEntry,
    setup: Arc<Setup>,
}

impl Site {
    fn new() -> Self {
        let (config, store) = (Config::parse(&Source::new("config.toml", CONFIG)).unwrap(), Store::default());
        let meter = store.configure(&config)[0].meters[0].clone();
        let points = meter.config.pinned.as_ref().unwrap().profile.layout(&Facts::default(), &meter.config.options);
        let setup = Arc::new(Setup { points: points.into(), ..Setup::default() });
        meter.apply(&[Event::LaidOut { setup: setup.clone(), values_hold: false }, Event::Up], Instant::now()).unwrap();
        Self { settings: Settings::of(&config).unwrap().unwrap(), store, meter, setup }
    }

    fn read(&self, feed: &mut Feed, metric: &str, value: f64) {
        let mut metrics = self.setup.points.iter().map(|point| point.value.metric.as_ref());
        let point = metrics.position(|own| own.is_some_and(|own| own.name == metric)).unwrap();
        self.meter.apply(&[Event::Samples(vec![(point, Decoded::Number(value))])], Instant::now()).unwrap();
        feed.note(&Change::Samples(self.meter.config.clone()));
    }
}

/// The key's value in each state that has been made since the last call.
fn sent(feed: &mut Feed, key: &str) -> Vec<Value> {
    let states = feed.out.drain(..).filter(|message| message.topic == "gavazzi/m1/state");
    states.map(|state| serde_json::from_str::<Value>(&state.payload).unwrap()[key].clone()).collect()
}

async fn power_in_round_after(seconds: u64, feed: &mut Feed<'_>) -> Vec<Value> {
    advance(Duration::from_secs(seconds)).await;
    feed.start_round();
    feed.continue_round();
    sent(feed, "active_power_watts")
}

#[tokio::test(start_paused = true)]
async fn only_a_change_of_an_alarm_or_the_sequence_is_sent_between_rounds() {
    let (site, mut announced) = (Site::new(), AnnouncedMeters::default());
    let mut feed = Feed::new(&site.settings, &mut announced);
    feed.follow_config(&site.store);
    for key in ["alarm_active", "phase_sequence_ok"] {
        for level in [0.0, 0.0, 1.0, 1.0, 0.0] {
            site.read(&mut feed, &format!("meter_{key}"), level);
            site.read(&mut feed, "meter_active_power_watts", level + 5.0);
        }
        assert_eq!(sent(&mut feed, &key.replace("active", "active_1")), [0, 1, 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_state_is_repeated_each_minute_and_withdrawn_by_time_alone() {
    let (site, mut announced) = (Site::new(), AnnouncedMeters::default());
    let mut feed = Feed::new(&site.settings, &mut announced);
    feed.follow_config(&site.store);
    site.read(&mut feed, "meter_active_power_watts", 5.0);
    site.read(&mut feed, "meter_active_power_watts", 6.0);
    feed.out.clear();
    assert_eq!(power_in_round_after(1, &mut feed).await, [6]);
    assert!(power_in_round_after(59, &mut feed).await.is_empty());
    assert_eq!(power_in_round_after(1, &mut feed).await, [6]);

    site.meter.apply(&[Event::Unheard], Instant::now()).unwrap();
    assert!(power_in_round_after(29, &mut feed).await.is_empty());
    assert_eq!(power_in_round_after(1, &mut feed).await, [Value::Null]);
}
