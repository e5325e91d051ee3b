//! `ping`: a link test, with losses and answer times.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::ensure;
use clap::Args;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Notify;

use super::options::Options;
use super::output::output;
use crate::control::ControlRequest;
use crate::control::ping::{Ping, PingResult};
use crate::control::socket::ControlClient;
use crate::util::text::{parse_duration, printable};

#[derive(Args)]
pub struct Arguments {
    /// The meter's name in the config
    meter: String,
    /// How many requests to send. Ctrl-C stops early
    #[arg(long, short, default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..))]
    count: u32,
    /// The pause between two requests
    #[arg(long, short, default_value = "200ms", value_name = "TIME", value_parser = parse_duration)]
    interval: Duration,
}

#[derive(Default)]
struct PingStats {
    sent: u32,
    answered: u32,
    fastest: Option<Duration>,
    slowest: Duration,
    sum: Duration,
    lost: BTreeMap<String, u32>,
}

fn milliseconds(time: Duration) -> String {
    format!("{:.1} ms", time.as_secs_f64() * 1e3)
}

impl PingStats {
    /// Counts the result, and returns the line to print for it.
    fn add(&mut self, ping: &PingResult) -> String {
        self.sent += 1;
        let result = match ping.round_trip {
            Ok(time) => {
                self.answered += 1;
                self.fastest = Some(self.fastest.map_or(time, |fastest| fastest.min(time)));
                (self.slowest, self.sum) = (self.slowest.max(time), self.sum + time);
                milliseconds(time) + &ping.exception.map(|code| format!(", exception {code:02X}")).unwrap_or_default()
            }
            Err(reason) => {
                *self
                    .lost
                    .entry(ping.cause.map_or(reason.advice().to_owned(), |cause| cause.to_string()))
                    .or_default() += 1;
                format!("lost ({})", reason.label())
            }
        };
        format!("{:>4}  {:<8}  {result}", self.sent, if ping.loopback { "loopback" } else { "read" })
    }

    fn summary(&self) -> String {
        let Self { sent, answered, .. } = *self;
        let share = 100.0 * f64::from(sent - answered) / f64::from(sent);
        let mut text = format!("\n{sent} sent, {answered} answered, {} lost ({share:.1} %)", sent - answered);
        if let Some(fastest) = self.fastest {
            let [fastest, mean, slowest] = [fastest, self.sum / answered, self.slowest].map(milliseconds);
            text += &format!("\nRound trip: fastest {fastest}, mean {mean}, slowest {slowest}");
        }
        text.extend(self.lost.iter().map(|(advice, count)| format!("\n{count} x {advice}")));
        text
    }
}

pub async fn run(options: &Options, arguments: Arguments) -> anyhow::Result<()> {
    let Arguments { meter, count, interval } = arguments;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let client = ControlClient::new(options.config()?);
    let (bus, config) = client.config().meter(&meter)?;
    output(printable(&format!("Pinging {meter} at address {} on {}", config.address, bus.port.device)))?;

    let (mut stats, reader_gone) = (PingStats::default(), Notify::new());
    let pings = client.submit(ControlRequest::Ping(Ping { meter, count, interval }), |result| {
        if output(stats.add(&result)).is_err() {
            reader_gone.notify_one();
        }
    });
    let result = tokio::select! {
        result = pings => result,
        _ = interrupt.recv() => Ok(()),
        () = reader_gone.notified() => Ok(()),
    };
    if stats.sent > 0 {
        output(stats.summary())?;
    }
    result?;
    ensure!(stats.answered > 0, "meter {:?} did not answer", config.name);
    Ok(())
}
