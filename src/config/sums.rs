//! Reads the `[[sum]]`s: tenants and remainders that are made of several meters, channels or loads.

use std::fmt;

use toml::de::DeValue;

use super::checked::MeterConfig;
use super::fields::{Fields, text};
use crate::util::text::suggest;

const MAX_SUMS: usize = 1000;
const MAX_TERMS: usize = 1000;
const PARTS: [&str; 2] = ["channel", "load"];

/// A whole meter, or one of its channels or loads.
#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    pub meter: String,
    pub part: Option<(&'static str, u16)>,
}

impl Member {
    /// Reads "NAME" or "NAME/channel/3". A meter's own name may hold a slash too, and goes first.
    pub fn parse(written: &str, is_meter: impl Fn(&str) -> bool) -> Option<Self> {
        if is_meter(written) {
            return Some(Self { meter: written.to_owned(), part: None });
        }
        let (rest, number) = written.rsplit_once('/')?;
        let (meter, kind) = rest.rsplit_once('/')?;
        let kind = PARTS.into_iter().find(|known| known.eq_ignore_ascii_case(kind.trim()))?;
        let number = number.trim().parse().ok().filter(|number| *number > 0)?;
        is_meter(meter.trim()).then(|| Self { meter: meter.trim().to_owned(), part: Some((kind, number)) })
    }
}

impl fmt::Display for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.meter)?;
        self.part.map_or(Ok(()), |(kind, number)| write!(f, "/{kind}/{number}"))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sum {
    pub name: String,
    /// Each with its sign. A sum within the sum has been replaced by its own members.
    pub terms: Vec<(i64, Member)>,
}

pub fn read_sums(top: &mut Fields, meters: &[&MeterConfig]) -> Vec<Sum> {
    let mut sums = Vec::<Sum>::new();
    for mut fields in top.tables("sum", "[[sum]]", MAX_SUMS) {
        let name = fields.require("name", "\"landlord\"", text).unwrap_or_default();
        if meters.iter().any(|meter| meter.name == name) || sums.iter().any(|sum| sum.name == name) {
            fields.complain("name", format!("{name:?} is already used: give each meter and sum its own name"));
        }
        let added = fields.require("add", "[\"incomer\"]", names);
        if added.as_ref().is_some_and(Vec::is_empty) {
            fields.complain("add", "it is empty: name at least one meter, channel or load");
        }
        let subtracted = fields.get("subtract", names);
        let mut sum = Sum { name, terms: Vec::new() };
        for (key, sign, list) in [("add", 1, added), ("subtract", -1, subtracted)] {
            for written in list.unwrap_or_default() {
                let found = terms_of(&written, meters, &sums).and_then(|terms| sum.take_in(sign, terms));
                found.unwrap_or_else(|problem| fields.complain(key, problem));
            }
        }
        if let Some(part) = sum.part_beside_its_meter() {
            let (name, meter, part) = (&sum.name, &part.meter, part.to_string());
            let advice = "it counts twice, unless that meter's main transformers are on another supply";
            fields.warn("name", format!("sum {name:?} has both {meter:?} and its {part:?}: {advice}"));
        }
        fields.finish();
        sums.push(sum);
    }
    sums
}

impl Sum {
    fn take_in(&mut self, outer_sign: i64, terms: Vec<(i64, Member)>) -> Result<(), String> {
        for (sign, member) in terms {
            let term = (outer_sign * sign, member);
            if self.sign_of(&term.1) == term.0 {
                return Err(format!("{:?} would be counted twice: remove one", term.1.to_string()));
            }
            if self.terms.len() >= MAX_TERMS {
                return Err(format!("the sum has more than the limit of {MAX_TERMS} members"));
            }
            self.terms.push(term);
        }
        Ok(())
    }

    /// 0 for a member that is absent, or both added and subtracted.
    fn sign_of(&self, member: &Member) -> i64 {
        self.terms.iter().filter(|(_, known)| known == member).map(|(sign, _)| sign).sum()
    }

    /// A channel or load that goes in with the same sign as its meter, whose total normally holds it already.
    fn part_beside_its_meter(&self) -> Option<&Member> {
        let mut parts = self.terms.iter().map(|(_, member)| member).filter(|member| member.part.is_some());
        parts.find(|part| {
            let whole = Member { meter: part.meter.clone(), part: None };
            let sign = self.sign_of(&whole);
            sign != 0 && sign == self.sign_of(part)
        })
    }
}

fn names(value: &DeValue) -> Result<Vec<String>, String> {
    match value.as_array() {
        Some(list) if list.len() > MAX_TERMS => Err(format!("there are more than the limit of {MAX_TERMS}")),
        Some(list) => list.iter().map(|name| text(name.get_ref())).collect(),
        None => Ok(vec![text(value)?]),
    }
}

/// Only the sums above can be named, which rules out circles.
fn terms_of(written: &str, meters: &[&MeterConfig], above: &[Sum]) -> Result<Vec<(i64, Member)>, String> {
    if let Some(sum) = above.iter().find(|sum| sum.name == written) {
        return Ok(sum.terms.clone());
    }
    let find = |name: &str| meters.iter().find(|meter| meter.name == name);
    let Some(member) = Member::parse(written, |name| find(name).is_some()) else {
        let names = meters.iter().map(|meter| &*meter.name).chain(above.iter().map(|sum| &*sum.name));
        return Err(format!(
            "{written:?} is no meter, no sum above this one, and no \"METER/channel/3\" or \"METER/load/1\": {}",
            suggest(written, &Vec::from_iter(names))
        ));
    };
    if let (Some((kind, number)), Some(meter)) = (member.part, find(&member.meter)) {
        check_part(meter, kind, number).map_err(|problem| format!("{written:?}: {problem}"))?;
    }
    Ok(vec![(1, member)])
}

fn check_part(meter: &MeterConfig, kind: &str, number: u16) -> Result<(), String> {
    if let Some(model) = &meter.pinned {
        let count = model.profile.repeats.get(kind).map_or(0, |repeat| repeat.values.len());
        if usize::from(number) > count {
            return Err(format!("{} has {count} {kind}s", model.name()));
        }
    }
    let listed = meter.options.selections.get(kind).and_then(|selection| selection.only.as_ref());
    match listed {
        Some(listed) if !listed.contains(&number) => Err(format!("it is not among that meter's `{kind}s`")),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use crate::config::Config;
    use crate::util::text::Source;

    const METERS: &str = r#"
        [[bus]]
        name = "line"
        device = "/dev/ttyUSB0"
        meter = [
            { name = "incomer", address = 1, model = "em540" },
            { name = "a/load/1", address = 2 },
            { name = "panel", address = 3, model = "wm50", channels = "1-24" },
        ]"#;

    /// The last sum's terms, or the mistakes.
    fn read(sums: &str) -> String {
        match Config::parse(&Source::new("config.toml", &format!("sum = [{sums}]\n{METERS}"))) {
            Ok(mut config) => {
                let terms = config.sums.pop().unwrap().terms;
                terms.iter().map(|(sign, it)| format!("{sign:+} {} {:?}; ", it.meter, it.part)).collect()
            }
            Err(problems) => problems.to_string(),
        }
    }

    #[test]
    fn a_sum_is_made_of_meters_their_parts_and_the_sums_above() {
        let sums = r#"{ name = "t", add = ["a/load/1", "panel/Channel/3"] },
                      { name = "rest", add = "incomer", subtract = ["t", "panel/load/2"] }"#;
        let expected =
            r#"+1 incomer None; -1 a/load/1 None; -1 panel Some(("channel", 3)); -1 panel Some(("load", 2)); "#;
        assert_eq!(read(sums), expected);
    }

    #[test]
    fn a_channel_beside_its_own_meter_gets_a_warning() {
        for (keys, warnings) in [
            (r#"add = ["panel", "panel/channel/3"]"#, 1),
            (r#"add = ["incomer"], subtract = ["panel/load/1", "panel"]"#, 1),
            (r#"add = ["panel"], subtract = ["panel/channel/3"]"#, 0),
            (r#"add = ["incomer", "panel/channel/3"]"#, 0),
            (r#"add = ["panel", "panel/channel/3"], subtract = ["panel"]"#, 0),
        ] {
            let text = format!("sum = [{{ name = \"s\", {keys} }}]\n{METERS}");
            let config = Config::parse(&Source::new("config.toml", &text)).unwrap();
            assert_eq!(config.warnings.len(), warnings, "{keys}");
            assert!(config.warnings.iter().all(|warning| warning.message.contains("counts twice")));
        }
    }

    #[test]
    fn a_sum_that_would_be_wrong_is_refused_with_its_cause() {
        for (keys, cause) in [
            (r#"name = "panel", add = ["incomer"]"#, "is already used"),
            (r#"name = "s", add = []"#, "it is empty"),
            (r#"name = "s", add = ["incommer"]"#, "did you mean"),
            (r#"name = "s", add = ["s"]"#, "no sum above this one"),
            (r#"name = "s", add = ["incomer", "incomer"]"#, "would be counted twice"),
            (r#"name = "s", add = ["incomer/channel/1"]"#, "has 0 channels"),
            (r#"name = "s", add = ["panel/channel/97"]"#, "has 96 channels"),
            (r#"name = "s", add = ["panel/channel/25"]"#, "not among that meter's `channels`"),
            (r#"name = "s", add = ["incomer"], substract = ["panel"]"#, "subtract"),
        ] {
            let answer = read(&format!("{{ {keys} }}"));
            assert!(answer.contains(cause), "{keys}: {answer}");
        }
    }
}
