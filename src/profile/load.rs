//! Checks a profile file and turns it into a [`Profile`].

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use toml::Spanned;

use super::built_in::BuiltInFiles;
use super::family::{Profile, Value};
use super::format::{FORMAT, File, Model, Protocol, Repeat, Row, Version, parse};
use super::limits::{self, MAX_ITEMS, MAX_POINTS, MAX_PROBLEMS, ensure};
use super::row::{check_label, compile};
use super::vocabulary::Labels;
use crate::bus::Read;
use crate::util::text::{Problem, Problems, Source, suggest};

pub fn load(source: &Source, built_in: Option<&'static BuiltInFiles>) -> Result<Profile, Problems> {
    if built_in.is_none() {
        check_version(source)?;
    }
    let file: File = parse(source)?;
    limits::check_file(&file).map_err(|message| source.problem(&file.family.span(), message))?;
    let mut problems = Vec::new();
    let mut report = |span: Range<usize>, result: Result<(), String>| {
        problems.extend(result.err().map(|message| source.problem(&span, message)));
    };

    report(file.family.span(), check_model_name(file.family.get_ref()));
    if let Some(protocol) = &file.protocol {
        report(protocol.span(), check_protocol(protocol.get_ref()));
    }
    if let Some(identify) = &file.identify {
        let has_codes = file.model.iter().any(|model| !model.get_ref().variants.is_empty());
        report(identify.span(), ensure(has_codes, "list the codes in the `variants` of a [[model]]"));
        let reads_words = matches!(identify.get_ref().function, None | Some(3 | 4));
        report(identify.span(), ensure(reads_words, "`function` is 3 or 4"));
    }
    for model in &file.model {
        report(model.span(), check_model_name(&model.get_ref().name).and(limits::check_model(model.get_ref())));
        let widest = model.get_ref().service_port.as_ref().map_or(1, |port| port.max_words);
        report(model.span(), ensure((1..=125).contains(&widest), "`max_words` goes from 1 to 125"));
    }
    let mut repeats = BTreeMap::new();
    for (name, repeat) in standard_repeats().into_iter().chain(file.repeat) {
        let (span, mut repeat) = (repeat.span(), repeat.into_inner());
        report(span, complete_repeat(&name, &mut repeat));
        repeats.insert(name, Arc::new(repeat));
    }
    if !problems.is_empty() {
        return Err(Problems(problems));
    }

    let mut fingerprint = DefaultHasher::new();
    source.text.hash(&mut fingerprint);
    let protocol = file.protocol.map(Spanned::into_inner).unwrap_or_default();
    let mut profile = Profile {
        family: file.family.into_inner(),
        built_in,
        protocol,
        identify: file.identify.map(Spanned::into_inner),
        models: file.model.into_iter().map(Spanned::into_inner).collect(),
        repeats,
        values: Vec::new(),
        fingerprint: fingerprint.finish(),
    };
    if profile.models.is_empty() {
        profile.models.push(Model { name: profile.family.clone(), ..Model::default() });
    }
    add_values(&mut profile, source, file.table)?;
    if profile.protocol.fences.is_empty() {
        profile.protocol.fences = derive_fences(&profile);
    }
    Ok(profile)
}

fn check_version(source: &Source) -> Result<(), Problem> {
    let version: Version = parse(source)?;
    match version.format {
        None => Err(source.problem(&(0..0), format!("a profile starts with `format = {FORMAT}`"))),
        Some(format) if *format.get_ref() != FORMAT => {
            let message = format!("this exporter reads format {FORMAT}, not {}: upgrade it", format.get_ref());
            Err(source.problem(&format.span(), message))
        }
        Some(_) => Ok(()),
    }
}

fn check_model_name(name: &str) -> Result<(), String> {
    let plain = name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    ensure(plain, "a family or model is named with letters, digits and - _ . only")
}

fn check_protocol(protocol: &Protocol) -> Result<(), String> {
    let is_read = |read: &Read| (1..=4).contains(&read.function) && (1..=125).contains(&read.count);
    let lengths: BTreeSet<_> = protocol.fences.iter().map(|read| read.reply().length).collect();
    ensure((1..=4).contains(&protocol.function), "`function` goes from 1 to 4")?;
    ensure((1..=2).contains(&protocol.addresses_per_word), "`addresses_per_word` is 1 or 2")?;
    ensure((1..=125).contains(&protocol.max_words), "`max_words` goes from 1 to 125")?;
    ensure((1..=125).contains(&protocol.fallback_words), "`fallback_words` goes from 1 to 125")?;
    ensure(protocol.max_answer.as_millis() >= 10, "`max_answer` is at least 10ms")?;
    ensure(protocol.max_address > 0, "`max_address` goes from 1 to 255")?;
    ensure(protocol.listed.len() <= MAX_ITEMS, "`listed` takes 1000 ranges at most")?;
    ensure(protocol.fences.iter().all(is_read), "a fence has a `function` from 1 to 4 and a `count` from 1 to 125")?;
    let mut passwords = protocol.passwords.iter().flatten();
    let are_registers = passwords.all(|it| it.count > 0 && matches!(it.function, None | Some(3 | 4)));
    ensure(are_registers, "a password has a `count` of 1 or more, and its `function` is 3 or 4 if it has one")?;
    ensure(lengths.len() != 1, "`fences` takes two or more different lengths")
}

fn standard_repeats() -> [(String, Spanned<Repeat>); 2] {
    [("phase", ["L1", "L2", "L3"]), ("line", ["L1-L2", "L2-L3", "L3-L1"])].map(|(name, values)| {
        (name.to_owned(), Spanned::new(0..0, Repeat { values: values.map(Arc::from).into(), ..Repeat::default() }))
    })
}

fn complete_repeat(name: &str, repeat: &mut Repeat) -> Result<(), String> {
    repeat.name = name.into();
    if repeat.label.is_empty() {
        repeat.label = name.into();
    }
    if let Some([first, last]) = repeat.range {
        repeat.values.extend((first..=last).take(MAX_ITEMS + 1).map(|number| Arc::from(number.to_string())));
    }
    ensure((1..=MAX_ITEMS).contains(&repeat.values.len()), "a repeat has 1 to 1000 items, as `values` or a `range`")?;
    limits::check_repeat(repeat)?;
    let items: BTreeSet<&str> = repeat.values.iter().map(|value| &**value).collect();
    ensure(!items.contains(""), "a label's value cannot be empty")?;
    ensure(items.len() == repeat.values.len(), "an item is there twice")?;
    let known = |item: &String| items.contains(item.as_str());
    ensure(repeat.when.keys().all(known), "`when` names an item that the repeat does not have")?;
    [&repeat.label].into_iter().chain(&repeat.in_use_label).try_for_each(|label| check_label(label))
}

fn add_values(profile: &mut Profile, source: &Source, tables: Vec<Spanned<Row>>) -> Result<(), Problems> {
    let (mut problems, mut spans, mut points) = (Vec::new(), Vec::new(), 0usize);
    for mut table in tables {
        let rows = std::mem::take(&mut table.get_mut().values);
        let has_rows = ensure(!rows.is_empty(), "this [[table]] has no rows: list them in `values = [ … ]`");
        if let Err(message) = has_rows.and(limits::check_row(table.get_ref())) {
            problems.push(source.problem(&table.span(), message));
            continue;
        }
        for row in rows {
            let span = row.span();
            match compile(row.into_inner(), table.get_ref(), profile) {
                Ok(values) => {
                    points = values.iter().map(Value::points).fold(points, usize::saturating_add);
                    spans.extend(values.iter().map(|_| span.clone()));
                    profile.values.extend(values.into_iter().map(Arc::new));
                }
                Err(message) => problems.push(source.problem(&span, message)),
            }
            if problems.len() >= MAX_PROBLEMS {
                return Err(Problems(problems));
            }
            if points > MAX_POINTS {
                return Err(source.problem(&span, format!("a profile has at most {MAX_POINTS} values")).into());
            }
        }
    }
    if profile.values.is_empty() && problems.is_empty() {
        problems.push(source.problem(&(0..0), "no [[table]] has any `values`"));
    }
    // These checks take memory, so for built-in profiles they run in the tests and not at every start.
    if profile.built_in.is_none() {
        let mut above: BTreeSet<_> = profile.traits().map(String::as_str).collect();
        let mut facts = above.clone();
        facts.extend(profile.values.iter().filter_map(|value| value.fact.as_deref()));
        let mut series = HashSet::new();
        // A row that did not compile may be the one that declares a fact.
        let all_compiled = problems.is_empty();
        for (value, span) in profile.values.iter().zip(&spans) {
            let checked = if all_compiled { check_facts(value, &facts, &above) } else { Ok(()) };
            let checked = checked.and_then(|()| check_points(profile, value, &mut series));
            problems.extend(checked.err().map(|message| source.problem(span, message)));
            above.extend(value.fact.as_deref());
            if problems.len() >= MAX_PROBLEMS {
                break;
            }
        }
    }
    // Each page of a row reports the same mistakes.
    problems.dedup();
    if problems.is_empty() { Ok(()) } else { Err(Problems(problems)) }
}

fn check_facts(value: &Value, known: &BTreeSet<&str>, above: &BTreeSet<&str>) -> Result<(), String> {
    let of_repeats = value.each.iter().flat_map(|(repeat, _)| repeat.when.values());
    let conditions = value.when.iter().chain(of_repeats).chain(&value.encoding.low_byte_first_when);
    let in_use = value.each.iter().filter_map(|(repeat, _)| repeat.in_use.as_ref());
    let in_use = in_use.filter(|name| value.fact.as_deref() != Some(name));
    for name in conditions.map(|condition| &condition.fact).chain(in_use).chain(&value.encoding.times) {
        if !known.contains(name.as_str()) {
            let cure = suggest(name, &Vec::from_iter(known.iter().copied()));
            return Err(format!("there is no fact or trait {name:?}: {cure}"));
        }
        // Facts and texts are worked out once, from the top down.
        if value.is_setup() && !above.contains(name.as_str()) {
            return Err(format!("it needs the fact {name:?}: put that row above this one"));
        }
    }
    Ok(())
}

fn check_points(profile: &Profile, value: &Arc<Value>, series: &mut HashSet<(String, Labels)>) -> Result<(), String> {
    let points = profile.all_points(value);
    ensure(points.len() == value.points(), "it runs past address 0xFFFF")?;
    let aligned = points.iter().all(|point| point.at % profile.protocol.addresses_per_word == 0);
    ensure(aligned, "where addresses count bytes, they must be even")?;
    let Some(metric) = value.metric.as_ref().filter(|_| value.when.is_empty()) else { return Ok(()) };
    let unique = points.into_iter().all(|point| series.insert((metric.name.clone(), point.labels)));
    ensure(unique, &format!("{} is there twice with the same labels: add `labels` that tell them apart", metric.name))
}

/// Fences for a profile that lists none, each with a reply of another length: up to two reads of its own values, and
/// two longer ones, for which an exception is answer enough.
fn derive_fences(profile: &Profile) -> Arc<[Read]> {
    let certain = profile.values.iter().filter(|value| value.when.is_empty()).chain(profile.values.first());
    let mut reads: Vec<_> =
        certain.map(|value| Read { function: value.function, at: value.at, count: value.encoding.words }).collect();
    let Some(&first) = reads.first() else { return Arc::new([]) };
    reads.sort_by_key(|read| read.count);
    let mut lengths = BTreeSet::new();
    let mut fences: Vec<_> = reads.into_iter().filter(|read| lengths.insert(read.reply().length)).take(2).collect();
    let unit = if first.is_bits() { 8 } else { first.count.min(4) };
    let other_function = if first.function % 2 == 1 { first.function + 1 } else { first.function - 1 };
    for function in [first.function, other_function] {
        let mut longer = (1..9).map(|times| Read { function, count: unit * times, ..first });
        fences.extend(longer.find(|read| lengths.insert(read.reply().length)));
    }
    fences.into()
}
