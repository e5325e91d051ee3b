//! The reading as CSV.

use crate::store::readout::Printout;
use crate::util::text::spreadsheet_text;

pub fn render(printout: &Printout) -> anyhow::Result<String> {
    let mut writer = csv::WriterBuilder::new().quote_style(csv::QuoteStyle::NonNumeric).from_writer(Vec::new());
    writer.write_record(["time", "meter", "metric", "phase", "labels", "name", "value"])?;
    for sample in &printout.reading.samples {
        let others = sample.labels.iter().filter(|(name, _)| !["phase", "line", "name"].contains(&&**name));
        let others = Vec::from_iter(others.map(|(name, value)| format!("{name}={value}"))).join(" ");
        let phase = sample.labels.get("phase").or(sample.labels.get("line")).unwrap_or_default();
        let name = sample.labels.get("name").unwrap_or_default();
        let texts =
            [&*printout.time, &printout.meter.name, &sample.metric.name, phase, &others, name].map(spreadsheet_text);
        writer.write_record(texts.into_iter().chain([sample.value.to_string()]))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}
