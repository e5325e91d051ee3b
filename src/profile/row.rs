//! Checks one row of a profile and turns it into values, one for each of its pages.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::codec::{Endian, Kind};
use super::decode::{Decode, Encoding};
use super::family::{Profile, Value};
use super::format::{Each, Protocol, Repeat, Row};
use super::group::Group;
use super::limits::{self, ensure};
use super::vocabulary::{Metric, OWN_LABELS, is_name, with_statistic};
use crate::util::text::suggest;

const STATISTICS: [&str; 4] = ["max", "min", "demand", "demand_max"];

pub fn compile(row: Row, table: &Row, profile: &Profile) -> Result<Vec<Value>, String> {
    let when = [table.conditions(), row.conditions()].concat();
    limits::check_row(&row)?;
    let (own, row) = (row.clone(), row.within(table));
    let function = row.function.unwrap_or(profile.protocol.function);
    ensure((1..=4).contains(&function), "`function` goes from 1 to 4")?;
    ensure(row.values.is_empty(), "`values` belongs to a [[table]]")?;
    ensure(
        row.metric.is_some() || row.fact.is_some() || row.info.is_some(),
        "give it a `metric`, such as \"voltage_volts\"",
    )?;
    let encoding = encoding(&row, function, &profile.protocol)?;
    check_effect(&own, &row, &encoding)?;
    let is_setup = row.fact.is_some() || encoding.is_text();
    ensure(row.info.is_none() || encoding.is_text(), "`info` takes a text: type = \"text\", or decode = \"decimal\"")?;
    ensure(row.fact.is_none() || !encoding.is_text(), "a `fact` is a number, not a text")?;
    ensure(
        !is_setup || matches!(row.group, None | Some(Group::Setup)),
        "facts and texts belong to the group \"setup\"",
    )?;

    let value = Value {
        at: row.at.ok_or("give it an address, such as `at = 0x0010`")?,
        function,
        group: if is_setup {
            Group::Setup
        } else {
            row.group.ok_or("give it or its table a `group`, such as \"live\"")?
        },
        each: repeats(&row, &encoding, profile)?,
        metric: row.metric.as_ref().map(|name| metric(name, row.help.as_deref(), &encoding)).transpose()?,
        encoding,
        fact: row.fact,
        info: row.info,
        labels: row.labels.unwrap_or_default().into_iter().collect(),
        when,
        variable: row.variable,
        alone: row.alone.unwrap_or(false),
        once_nonzero: row.once_nonzero.unwrap_or(false),
        sticky: row.sticky.unwrap_or(false),
        if_refused: row.if_refused,
    };
    check_labels(&value)?;
    let Some(pages) = row.pages.filter(|pages| !pages.is_empty()) else { return Ok(vec![value]) };
    let name = row.metric.filter(|_| !is_setup).ok_or("`pages` takes a `metric` that is a number")?;
    let page = |(statistic, offset): (String, u16)| {
        let at = value.at.checked_add(offset).ok_or("it runs past address 0xFFFF")?;
        if statistic == "now" {
            return Ok(Value { at, ..value.clone() });
        }
        ensure(STATISTICS.contains(&&*statistic), "the pages are now, max, min, demand and demand_max")?;
        let metric = Some(metric(&with_statistic(&name, &statistic), None, &value.encoding)?);
        Ok(Value { at, metric, group: Group::Demand, ..value.clone() })
    };
    pages.into_iter().map(page).collect()
}

/// Refuses a key that would do nothing. The row's `own` keys count; a table's are only defaults.
fn check_effect(own: &Row, row: &Row, encoding: &Encoding) -> Result<(), String> {
    let is_block = matches!(row.decode, Some(Decode::HarmonicShare | Decode::ClockOffset));
    let (is_text, converts) = (encoding.kind == Kind::Text, !is_block && !encoding.is_text());
    let scales = own.scale.is_some() || own.offset.is_some() || own.times.is_some();
    let chooses = own.map.is_some() || own.is.is_some() || own.is_not.is_some();
    let marks = own.none.is_some() || own.overflow.is_some();
    ensure(own.byte.is_none() || encoding.kind.bits() == 8, "`byte` takes the type u8 or i8")?;
    ensure(own.length.is_none() || is_text, "`length` counts the characters of a text; a number's is in its `type`")?;
    ensure(converts || !(scales || chooses), "a text, or this `decode`, cannot be scaled or mapped")?;
    ensure(!(is_text || is_block) || !marks, "a text, or this `decode`, takes no `none` or `overflow`")?;
    let decodes_text = row.decode == Some(Decode::LowBytes);
    ensure(is_text || !decodes_text, "this `decode` takes the type text")?;
    ensure(!is_text || decodes_text || own.decode.is_none(), "a text takes no `decode` but low-bytes")?;
    ensure(row.fact.is_some() || (own.if_refused.is_none() && own.sticky.is_none()), "this needs a `fact`")?;
    ensure(row.if_refused.is_none_or(f64::is_finite), "`if_refused` is a finite number")
}

fn metric(name: &str, help: Option<&str>, encoding: &Encoding) -> Result<Arc<Metric>, String> {
    let name = name.strip_prefix("meter_").unwrap_or(name);
    ensure(is_name(name), &format!("{name:?} cannot be a metric: use letters, digits and _"))?;
    let metric = Metric::new(name, help.filter(|help| !help.trim().is_empty()));
    ensure(!metric.is_reserved(), &format!("{} is the exporter's own: choose another name", metric.name))?;
    ensure(!encoding.is_text() || name.ends_with("_info"), "the metric of a text ends in _info")?;
    Ok(metric)
}

pub fn check_label(label: &str) -> Result<(), String> {
    ensure(is_name(label), &format!("{label:?} cannot be a label: use letters, digits and _"))?;
    ensure(!OWN_LABELS.contains(&label), &format!("the label {label:?} is the exporter's own: choose another"))
}

fn check_labels(value: &Value) -> Result<(), String> {
    let of_repeats = value.each.iter().flat_map(|(repeat, _)| repeat.in_use_label.iter().chain([&repeat.label]));
    let mut seen = BTreeSet::new();
    for label in value.labels.iter().map(|(label, _)| label).chain(of_repeats) {
        check_label(label)?;
        ensure(seen.insert(label), &format!("it has the label {label:?} twice"))?;
    }
    ensure(value.labels.iter().all(|(_, text)| !text.is_empty()), "a label's value cannot be empty")?;
    let nameable = value.each.iter().filter(|(repeat, _)| matches!(&*repeat.name, "channel" | "load" | "map"));
    ensure(nameable.count() < 2, "only one of channel, load and map can repeat a value")
}

fn repeats(row: &Row, encoding: &Encoding, profile: &Profile) -> Result<Vec<(Arc<Repeat>, u16)>, String> {
    let adjacent =
        if matches!(encoding.bits, Some((_, 1))) { 1 } else { encoding.words * profile.protocol.addresses_per_word };
    let steps: Vec<(&String, Option<u16>)> = match &row.each {
        None => Vec::new(),
        Some(Each::Adjacent(name)) => vec![(name, Some(adjacent))],
        Some(Each::Steps(steps)) => {
            steps.iter().map(|(name, step)| (name, step.as_integer().and_then(|step| step.try_into().ok()))).collect()
        }
    };
    let resolve = |(name, step): (&String, Option<u16>)| {
        let repeat = profile.repeats.get(name).ok_or_else(|| {
            format!(
                "there is no [repeat.{name}]: {}",
                suggest(name, &Vec::from_iter(profile.repeats.keys().map(String::as_str)))
            )
        })?;
        Ok((repeat.clone(), step.ok_or("a step goes from 0 to 65535")?))
    };
    steps.into_iter().map(resolve).collect()
}

fn encoding(row: &Row, function: u8, protocol: &Protocol) -> Result<Encoding, String> {
    let is_coil = function <= 2;
    let kind =
        row.kind.or(is_coil.then_some(Kind::U16)).ok_or("give it or its table a `type`, such as \"u16\" or \"f32\"")?;
    let words = match (kind, row.decode) {
        (Kind::Text, _) => {
            u16::from(row.length.filter(|length| *length > 0).ok_or("a text needs its `length` in characters")?)
                .div_ceil(2)
        }
        (_, Some(Decode::HarmonicShare)) => 64,
        (_, Some(Decode::ClockOffset)) => 6,
        _ => kind.bits().div_ceil(16) as u16,
    };
    ensure(!is_coil || (kind == Kind::U16 && words == 1), "a coil or input (function 1 or 2) takes no `type`")?;
    ensure(!is_coil || (row.bit.is_none() && row.bits.is_none()), "a coil or input (function 1 or 2) takes no `bit`")?;
    ensure(words <= protocol.max_words, "it is longer than `max_words`")?;
    ensure(
        kind.bits() != 8 || matches!(row.byte, Some(0 | 1)),
        "an 8-bit value needs `byte = 0` (first on the wire) or 1",
    )?;
    let of_words = matches!(
        row.decode,
        Some(Decode::HarmonicShare | Decode::ClockOffset | Decode::NibbleVersion | Decode::LetterVersion)
    );
    ensure(!of_words || matches!(kind, Kind::U16 | Kind::I16), "this `decode` takes the type u16 or i16")?;
    ensure(row.decode != Some(Decode::WholeAndThousandths) || kind == Kind::U64, "this `decode` takes the type u64")?;
    let is_time = row.decode == Some(Decode::HoursMinutes);
    ensure(!is_time || !(kind.is_float() || kind.is_signed()), "this `decode` takes an unsigned type, such as u32")?;

    ensure(row.bit.is_none() || row.bits.is_none(), "give one of `bit` and `bits`")?;
    let bits = row.bit.map(|bit| [bit, bit]).or(row.bits);
    let fits =
        |[low, high]: [u8; 2]| low <= high && u32::from(high) < kind.bits() && !kind.is_float() && kind != Kind::Text;
    ensure(bits.is_none_or(fits), "`bit` and `bits = [low, high]` must lie within an integer type")?;

    let choose =
        |numbers: &Option<Vec<i64>>, to: f64| Vec::from_iter(numbers.iter().flatten().map(|from| (*from as f64, to)));
    let mut map = [choose(&row.is, 1.0), choose(&row.is_not, 0.0)].concat();
    for (from, to) in row.map.iter().flatten() {
        map.push((from.parse().map_err(|_| format!("the keys of `map` are decimal numbers, not {from:?}"))?, *to));
    }
    let choices =
        [row.is.is_some(), row.is_not.is_some(), row.map.is_some()].into_iter().filter(|given| *given).count();
    ensure(choices <= usize::from(!map.is_empty()), "give one of `is`, `is_not` and `map`, and not an empty one")?;

    let (scale, offset) = (row.scale.unwrap_or(1.0), row.offset.unwrap_or(0.0));
    ensure(scale.is_normal() && offset.is_finite(), "`scale` and `offset` are finite numbers, and `scale` is not 0")?;
    let in_range = |marker: &i64| kind.bits() == 64 || (-(1 << (kind.bits() - 1))..1 << kind.bits()).contains(marker);
    ensure(row.none.iter().flatten().all(in_range), "a marker in `none` does not fit the type")?;
    Ok(Encoding {
        kind,
        words,
        word_order: row.word_order.unwrap_or(protocol.word_order),
        byte_order: if is_coil { Endian::HighFirst } else { row.byte_order.unwrap_or(protocol.byte_order) },
        low_byte_first_when: protocol.low_byte_first_when.clone().filter(|_| row.byte_order.is_none() && !is_coil),
        byte: if kind == Kind::Text { row.length } else { row.byte }.unwrap_or(0),
        bits: bits.map(|[low, high]| (low, high - low + 1)),
        none: row.none.clone().unwrap_or_default(),
        overflow: row.overflow,
        decode: row.decode,
        map,
        otherwise: row.is.as_ref().map(|_| 0.0).or(row.is_not.as_ref().map(|_| 1.0)),
        scale,
        offset,
        times: row.times.clone().unwrap_or_default(),
    })
}
