//! A wrong profile is refused with its line and the cause.

use super::with_profile;
use crate::profile::Catalog;
use crate::util::text::Source;

const START: &str = "format = 1\nfamily = 'own'\n";
const TABLE: &str = "[[table]]\ngroup = 'live'\nvalues = [{ at = 0, type = 'u16', metric = 'x' }]\n";

#[track_caller]
fn refuses(profile: &str, line: usize, cause: &str) {
    let message = with_profile(profile).err().unwrap_or_else(|| panic!("accepted, despite {cause}"));
    assert!(message.starts_with(&format!("own.toml, line {line}: ")) && message.contains(cause), "{message}");
}

/// The first row is on line 5.
fn with_rows(rows: &[&str]) -> String {
    format!("{START}[[table]]\nvalues = [\n{}]", rows.iter().map(|row| format!("{{ {row} }},\n")).collect::<String>())
}

#[test]
fn the_version_is_checked_before_the_keys() {
    refuses("family = 'own'", 1, "starts with `format = 1`");
    refuses("# newer\nformat = 2\nnovelty = true", 2, "reads format 1, not 2");
}

#[test]
fn mistakes_in_a_row() {
    for (keys, cause) in [
        ("type = 'u16', sacle = 2", "unknown field `sacle`"),
        ("type = 'float'", "unknown variant `float`"),
        ("scale = 2", "a `type`"),
        ("type = 'u16', function = 6", "`function` goes from 1 to 4"),
        ("type = 'f32', function = 1", "takes no `type`"),
        ("type = 'u8'", "needs `byte = 0`"),
        ("type = 'u16', byte = 1", "`byte` takes the type u8"),
        ("type = 'u16', length = 2", "`length` counts the characters"),
        ("type = 'u16', bit = 16", "within an integer type"),
        ("type = 'f32', bit = 0", "within an integer type"),
        ("type = 'u16', bit = 1, bits = [2, 3]", "one of `bit` and `bits`"),
        ("type = 'u16', scale = 0", "`scale` is not 0"),
        ("type = 'u16', offset = nan", "finite"),
        ("type = 'u16', none = [65536]", "does not fit"),
        ("type = 'u16', is = [1], map = { 1 = 2 }", "give one of"),
        ("type = 'u16', map = { on = 1 }", "decimal numbers"),
        ("type = 'f32', decode = 'hours-minutes'", "unsigned type"),
        ("type = 'u16', decode = 'clock-offset', scale = 2", "cannot be scaled"),
        ("type = 'u32', decode = 'whole-and-thousandths'", "the type u64"),
        ("type = 'u16', decode = 'low-bytes'", "the type text"),
        ("type = 'u16', if_refused = 1", "needs a `fact`"),
        ("type = 'u16', each = 'phases'", "did you mean \"phase\"?"),
        ("type = 'u16', each = { phase = -1 }", "a step goes"),
        ("type = 'u16', each = { phase = 0x8000 }", "past address 0xFFFF"),
        ("type = 'u16', each = 'phase', labels = { phase = 'N' }", "\"phase\" twice"),
        ("type = 'u16', labels = { meter = 'a' }", "exporter's own"),
        ("type = 'u16', labels = { 'a-b' = 'a' }", "cannot be a label"),
        ("type = 'u16', pages = { peak = 1 }", "the pages are"),
        ("type = 'u16', when = 'neutral'", "no fact or trait \"neutral\""),
    ] {
        refuses(&with_rows(&[&format!("at = 0, group = 'live', metric = 'x', {keys}")]), 5, cause);
    }
    for (row, cause) in [
        ("type = 'u16', group = 'live', metric = 'x'", "an address"),
        ("at = 0048h", "write 0048h as 0x0048"),
        ("at = C200h, type = 'u16'", "write C200h as 0xC200"),
        ("at = '72'", "without quotes"),
        ("at = 300073", "300073 is not a whole number from 0 to 65535"),
        ("at = 0, type = 'u16', metric = 'x'", "a `group`"),
        ("at = 0, type = 'u16', group = 'live'", "a `metric`"),
        ("at = 0xFFFF, type = 'u32', group = 'live', metric = 'x'", "past address"),
        ("at = 0, type = 'u16', group = 'live', metric = 'Voltage L1'", "cannot be a metric"),
        ("at = 0, type = 'u16', group = 'live', metric = 'meter_up'", "exporter's own"),
        ("at = 0, type = 'text', info = 'serial'", "`length`"),
        ("at = 0, type = 'u16', info = 'serial'", "takes a text"),
        ("at = 0, type = 'text', length = 2, metric = 'x'", "ends in _info"),
        ("at = 0, type = 'text', length = 2, info = 'serial', none = [0]", "takes no `none`"),
    ] {
        refuses(&with_rows(&[row]), 5, cause);
    }
}

#[test]
fn mistakes_between_rows() {
    let row = "at = 0, type = 'u16', group = 'live', metric = 'x'";
    refuses(&with_rows(&[row, row]), 6, "meter_x is there twice");
    let facts = ["at = 0, type = 'u16', fact = 'a', when = 'b'", "at = 1, type = 'u16', fact = 'b'"];
    refuses(&with_rows(&facts), 5, "put that row above");
}

#[test]
fn mistakes_outside_the_rows() {
    for (section, cause) in [
        ("protocol = { max_words = 126 }", "from 1 to 125"),
        ("protocol = { max_answer = '5' }", "has no unit"),
        ("protocol = { max_answer = '0s' }", "at least 10ms"),
        ("protocol = { listed = [[9, 1]] }", "[first, last]"),
        ("protocol = { fences = [{ function = 6, at = 0, count = 1 }] }", "a fence has"),
        ("identify = { at = 1 }", "list the codes"),
        ("model = [{ name = 'a b' }]", "letters, digits"),
        ("repeat.tariff = { range = [2, 1] }", "1 to 1000 items"),
        ("repeat.tariff = { values = ['a', 'a'] }", "twice"),
        ("repeat.tariff = { range = [1, 2], when = { 3 = 'x' } }", "does not have"),
        ("[[table]]\nat = 0\nmetric = 'y'", "has no rows"),
    ] {
        refuses(&format!("{START}{section}\n{TABLE}"), 3, cause);
    }
}

#[test]
fn each_wrong_row_is_named_once_and_blames_no_other() {
    let rows = [
        "at = 0, fact = 'a'",
        "at = 1, type = 'u16', group = 'live', metric = 'x', when = 'a'",
        "at = 0xFFFE, type = 'u16', group = 'live', metric = 'y', each = 'phase', pages = { now = 0, max = 0 }",
    ];
    let message = with_profile(&with_rows(&rows)).unwrap_err();
    assert_eq!(Vec::from_iter(message.lines().map(|line| &line[10..16])), ["line 5", "line 7"], "{message}");
}

#[test]
fn a_clash_with_a_built_in_profile_is_noted_and_with_ones_own_refused() {
    let code = |family: &str| {
        format!(
            "family = '{family}'\nidentify.at = 0x0B\nmodel = [{{ name = '{family}', variants = [{{ code = 99, name = 'a' }}] }}]"
        )
    };
    for (first, second, clash) in [
        ("family = 'em300'".into(), "family = 'em300'".into(), "family \"em300\""),
        ("family = 'EM340'".into(), "family = 'EM-340'".into(), "model \"EM"),
        (code("a"), code("b"), "code 99"),
    ] {
        let mut catalog = Catalog::built_in();
        let mut add = |start: String| catalog.add(&Source::new("own.toml", &format!("format = 1\n{start}\n{TABLE}")));
        assert!(add(first).unwrap().unwrap().message.contains(&format!("the place of the built-in {clash}")));
        assert!(add(second).unwrap_err().to_string().contains(&format!("your profiles have the {clash}")));
    }
}

#[test]
fn sizes_that_would_multiply_are_refused() {
    let long = "x".repeat(10_000);
    let many = |item: &str| vec![item; 300].join(",");
    for key in [
        format!("help = '{long}'"),
        format!("labels = {{ a = '{long}' }}"),
        format!("variable = '{long}'"),
        format!("when = [{}]", many("'a'")),
        format!("times = [{}]", many("'a'")),
        format!("is = [{}]", many("1")),
    ] {
        refuses(&format!("{START}{TABLE}{key}"), 3, "the limit is");
    }
    let repeats: String = (0..101).map(|number| format!("repeat.r{number}.range = [1, 1000]\n")).collect();
    refuses(&format!("{START}{repeats}{TABLE}"), 2, "101 repeats");
    let cube = "each = { r0 = 0, r1 = 0, r2 = 0 }\npages = { now = 0, max = 0, min = 0, demand = 0, demand_max = 0 }";
    let three: String = repeats.split_inclusive('\n').take(3).collect();
    refuses(&format!("{START}{three}{TABLE}{cube}"), 8, "at most 20000 values");
    assert_eq!(with_profile(&with_rows(&["at = 0"; 1000])).unwrap_err().lines().count(), 100);
}
