//! The last minutes' power as an SVG path.

use std::fmt::Write;

use tokio::time::Instant;

use super::units::with_unit;
use crate::profile::Unit::Watts;

/// The templates' `viewBox`.
const WIDTH: f64 = 600.0;
const HEIGHT: f64 = 100.0;
const MOST_MINUTES: f64 = 10.0;
/// The least share of the power that the height spans, so that noise on a steady load looks like noise.
const LEAST_SPAN: f64 = 0.1;

pub(super) struct Plot {
    pub path: String,
    pub top: String,
    pub bottom: String,
    pub minutes: f64,
}

impl Plot {
    pub(super) fn new(history: &[(Instant, f64)], now: Instant) -> Option<Self> {
        let aged = history.iter().map(|(at, watts)| ((now - *at).as_secs_f64() / 60.0, *watts));
        let points: Vec<_> = aged.filter(|(age, watts)| *age <= MOST_MINUTES && watts.is_finite()).collect();
        let minutes = points.first()?.0.ceil().max(1.0);

        let watts = || points.iter().map(|(_, watts)| *watts);
        let (low, high) = (watts().fold(f64::MAX, f64::min), watts().fold(f64::MIN, f64::max));
        let span = (high - low).max(LEAST_SPAN * high.abs().max(low.abs())).max(10.0);
        let centred = (low + high - span) / 2.0;
        let bottom = if low >= 0.0 { centred.max(0.0) } else { centred };

        let mut steps: Vec<_> = points.windows(2).map(|pair| pair[0].0 - pair[1].0).collect();
        steps.sort_by(f64::total_cmp);
        // An outage is a gap in the line, not a slope.
        let longest_step = steps.get(steps.len().saturating_sub(1) / 2).map_or(0.0, |usual| (3.0 * usual).max(0.5));
        let (mut path, mut previous) = (String::new(), f64::INFINITY);
        for &(age, watts) in &points {
            let (x, y) = (WIDTH * (1.0 - age / minutes), (HEIGHT * (1.0 - (watts - bottom) / span)).abs());
            let (command, dot) = if previous - age > longest_step { ("M", "h0") } else { ("L", "") };
            write!(path, "{command}{x:.0} {y:.0}{dot}").ok()?;
            previous = age;
        }
        Some(Self { path, top: with_unit(Watts, bottom + span), bottom: with_unit(Watts, bottom), minutes })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn plot(seconds_ago_and_watts: &[(u64, f64)]) -> Option<Plot> {
        let now = Instant::now() + Duration::from_secs(3600);
        let point = |(seconds, watts): &(u64, f64)| (now - Duration::from_secs(*seconds), *watts);
        Plot::new(&seconds_ago_and_watts.iter().map(point).collect::<Vec<_>>(), now)
    }

    #[test]
    fn an_outage_leaves_a_gap() {
        let plot = plot(&[(120, -1000.0), (110, 0.0), (10, 1000.0), (0, 0.0)]).unwrap();
        assert_eq!(plot.path, "M0 100h0L50 50M550 0h0L600 50");
        assert_eq!((&*plot.bottom, &*plot.top, plot.minutes), ("−1.00 kW", "1.00 kW", 2.0));
    }

    #[test]
    fn a_steady_load_is_flat_and_old_points_are_left_out() {
        assert_eq!(plot(&[(700, 5.0), (30, 800.0), (0, 800.0)]).unwrap().path, "M300 50h0L600 50");
        assert_eq!(plot(&[(0, 0.0)]).unwrap().path, "M600 100h0");
        assert!(plot(&[(601, 5.0)]).is_none() && plot(&[]).is_none());
    }
}
