//! Looks up series in a scrape.

pub struct Metrics(pub String);

impl Metrics {
    /// The values of the series that match a selector such as `meter_up{meter="m1"}`, which may leave labels out.
    pub fn all(&self, selector: &str) -> Vec<f64> {
        let (name, labels) = selector.trim_end_matches('}').split_once('{').unwrap_or((selector, ""));
        let matches = |series: &str| {
            let (own, own_labels) = series.split_once('{').unwrap_or((series, ""));
            let own_labels = format!(",{own_labels}");
            own == name && labels.split_terminator(',').all(|label| own_labels.contains(&format!(",{label}")))
        };
        let samples = self.0.lines().filter(|line| line.starts_with(name)).filter_map(|line| line.rsplit_once(' '));
        samples.filter(|(series, _)| matches(series)).map(|(_, value)| value.parse().unwrap()).collect()
    }

    #[track_caller]
    pub fn get(&self, selector: &str) -> Option<f64> {
        let values = self.all(selector);
        assert!(values.len() <= 1, "{selector} matches {} series", values.len());
        values.first().copied()
    }
}
