//! The recorder on a simulated line, in simulated time.

use std::sync::mpsc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::Instant;

use super::world::time;
use crate::bus_task::tests::full_lines::{longest_waits, worst};
use crate::bus_task::tests::rig::{Rig, SERIAL, run};
use crate::outputs::history::recorder::boundary_read::BoundaryRead;
use crate::outputs::history::recorder::clock::{Clock, HostTime};
use crate::outputs::history::recorder::sampler::Sampler;
use crate::outputs::history::recorder::state::{RecorderState, WriterCommand};
use crate::outputs::history::recorder::task::SamplingTask;
use crate::outputs::history::{Entry, Reading};

struct Recording {
    state: RecorderState,
    commands: mpsc::Receiver<WriterCommand>,
    _boundary_reads: watch::Sender<Vec<BoundaryRead>>,
}

impl Recording {
    fn start(rig: &Rig, now: i64) -> Self {
        let start = Instant::now();
        let host_time = move || {
            let uptime = start.elapsed().as_secs_f64();
            HostTime { wall: now as f64 + uptime, uptime, is_synced: true }
        };
        let boundary_reads =
            watch::Sender::new(vec![BoundaryRead::new("line", rig.addresses().len(), rig.bus.clone(), &[])]);
        let ((writer, inbox), (checker, _)) = (mpsc::channel(), mpsc::channel());
        let (queue, clock, configured, health, overview) = Default::default();
        let state = RecorderState { queue, clock, configured, health, overview, writer, checker };
        let task = SamplingTask {
            store: rig.store.clone(),
            sampler: Sampler::new(Clock::start(host_time(), String::new(), None).0, start),
            state: state.clone(),
            boundary_reads: boundary_reads.subscribe(),
            host_time: Box::new(host_time),
        };
        tokio::spawn(task.run());
        Self { state, commands: inbox, _boundary_reads: boundary_reads }
    }

    fn take(&self) -> Vec<Reading> {
        let reading = |entry| if let Entry::Reading(reading) = entry { Some(reading) } else { None };
        self.state.queue.lock().take().into_iter().filter_map(reading).collect()
    }
}

#[tokio::test(start_paused = true)]
async fn counters_with_a_long_interval_are_still_read_at_each_quarter_hour_with_one_write() {
    let intervals = r#"intervals = { status = "1m", live = "1m", quality = "off", demand = "off", energy = "7m" }"#;
    let rig = Rig::settled(SERIAL, intervals, &["1=em540"]).await;
    rig.simulator.lock().still = false;
    let recording = Recording::start(&rig, time("2026-11-01T11:58Z"));
    run(20 * 60).await;

    let readings = recording.take();
    let main = readings.iter().filter(|it| it.on_quarter && it.counter.name == "active_energy_imported");
    let ends = ["2026-11-01T12:00Z", "2026-11-01T12:15Z"].map(time);
    let early_by = Vec::from_iter(main.zip(ends).map(|(reading, end)| end - reading.time));
    assert!(early_by.len() == 2 && early_by.iter().all(|seconds| (0..=2).contains(seconds)), "{early_by:?}");
    assert_eq!(recording.commands.try_iter().filter(|order| matches!(order, WriterCommand::Write)).count(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_gateway_s_cache_is_an_outage_before_it_can_make_a_false_peak() {
    let intervals = r#"intervals = { status = "1m", live = "1m", quality = "off", demand = "off", energy = "2m" }"#;
    let rig = Rig::settled(SERIAL, intervals, &["1=em540"]).await;
    rig.simulator.lock().still = false;
    let recording = Recording::start(&rig, time("2026-11-01T11:55Z"));
    run(10 * 60).await;
    rig.inject("frozen");
    run(30 * 60).await;
    rig.inject("clear");
    run(11 * 60).await;

    let mut main = recording.take();
    main.retain(|reading| reading.counter.name == "active_energy_imported");
    let quarters = main.iter().filter(|reading| reading.on_quarter).map(|reading| (reading.time + 450) / 900 * 900);
    assert_eq!(Vec::from_iter(quarters), ["2026-11-01T12:00Z", "2026-11-01T12:45Z"].map(time));
    // The first reading afterwards has what was used meanwhile.
    let gap = main.windows(2).find(|pair| pair[1].time - pair[0].time > 1200).unwrap();
    assert!(gap[1].value - gap[0].value > 5000, "{gap:?}");
}

#[tokio::test(start_paused = true)]
async fn a_new_name_at_the_address_of_a_dead_meter_gets_none_of_its_readings() {
    let rig = Rig::settled(SERIAL, "", &["1=em540"]).await;
    rig.simulator.lock().still = false;
    let recording = Recording::start(&rig, time("2026-11-01T11:55Z"));
    rig.inject("dead@1");
    run(60).await;
    rig.reload(SERIAL, "", &["1=em540 name = 'new'"]);
    run(60).await;
    let readings = recording.take();
    assert!(!readings.is_empty() && readings.iter().all(|reading| reading.source.name == "m1"), "{readings:?}");

    rig.inject("clear");
    run(300).await;
    assert!(recording.take().iter().any(|reading| reading.source.name == "new"));
}

/// By how many seconds the earliest counter misses the quarter hour, and the longest waits meanwhile.
async fn boundary_read_on(meters: &[&str], counters: usize) -> (f64, [f64; 4]) {
    let rig = Rig::start(SERIAL, "", meters, &[]);
    rig.simulator.lock().still = false;
    run(200).await;
    let boundary_read = BoundaryRead::new("line", rig.addresses().len(), rig.bus.clone(), &[]);
    // The first round shows how long it takes.
    boundary_read.clone().end_by(Instant::now()).await;
    let end = Instant::now() + Duration::from_secs(90);
    let ((), waits) = tokio::join!(boundary_read.end_by(end), longest_waits(&rig, 90));

    let buses = rig.store.buses();
    let readings = Vec::from_iter(buses[0].meters.iter().flat_map(|meter| meter.energy().unwrap().readings));
    assert!(readings.len() >= counters, "{}", readings.len());
    let earliest = readings.iter().map(|reading| reading.read_at).min().unwrap();
    ((end - earliest).as_secs_f64(), worst(&waits))
}

#[tokio::test(start_paused = true)]
async fn a_full_line_reads_every_counter_shortly_before_and_holds_up_no_alarm_or_power() {
    let mixed = ["1=wm50,channels=96,loads=48", "2-11=em540", "12-17=wm15", "18-21=wm14-advanced", "22-24=wm14-basic"];
    for (meters, counters, most_early) in
        [(&["1-16=em540"][..], 96, 20.0), (&["1-32=em540"], 192, 40.0), (&mixed, 200, 40.0)]
    {
        let (early, waits) = boundary_read_on(meters, counters).await;
        assert!(early <= most_early && waits[0] <= 10.0 && waits[1] <= 20.0, "{meters:?}: {early} s, {waits:.1?}");
    }
}
