//! Files as people save them, and messages that point into them.

use std::fmt;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub const MAX_FILE_BYTES: u64 = 2 << 20;
const MAX_PROBLEMS_SHOWN: usize = 100;
pub const MAX_DURATION: Duration = Duration::from_secs(366 * 24 * 3600);

/// One mistake in a file, with its cure.
#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    pub file: PathBuf,
    pub line: Option<usize>,
    pub message: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(", line {line}")).unwrap_or_default();
        f.write_str(&printable(&format!("{}{line}: {}", self.file.display(), self.message)))
    }
}

#[derive(Debug, thiserror::Error)]
pub struct Problems(pub Vec<Problem>);

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines: Vec<_> = self.0.iter().take(MAX_PROBLEMS_SHOWN).map(Problem::to_string).collect();
        if self.0.len() > MAX_PROBLEMS_SHOWN {
            lines.push(format!("and {} more", self.0.len() - MAX_PROBLEMS_SHOWN));
        }
        f.write_str(&lines.join("\n"))
    }
}

pub struct Source {
    pub path: PathBuf,
    pub text: String,
    line_ends: Vec<usize>,
}

impl Source {
    pub fn new(path: impl Into<PathBuf>, text: &str) -> Self {
        let text = text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n");
        let line_ends = text.match_indices('\n').map(|(end, _)| end).collect();
        Self { path: path.into(), text, line_ends }
    }

    pub fn read(path: &Path) -> Result<Self, Problem> {
        let problem = |message| Problem { file: path.into(), line: None, message };
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| problem(format!("cannot be read: {error}")))?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return Err(problem(format!("is larger than the limit of {} MiB", MAX_FILE_BYTES >> 20)));
        }
        Self::decode(path, &bytes)
    }

    /// Takes UTF-8 and UTF-16. A legacy code page cannot be told from another, so it is refused.
    pub fn decode(path: &Path, bytes: &[u8]) -> Result<Self, Problem> {
        let unit: fn([u8; 2]) -> u16 = match bytes {
            [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
                return Err(Problem { file: path.into(), line: None, message: "is UTF-32: save it as UTF-8".into() });
            }
            [0xFF, 0xFE, ..] | [1..0x80, 0, ..] => u16::from_le_bytes,
            [0xFE, 0xFF, ..] | [0, 1..0x80, ..] => u16::from_be_bytes,
            _ => {
                return std::str::from_utf8(bytes).map(|text| Self::new(path, text)).map_err(|error| Problem {
                    file: path.into(),
                    line: Some(1 + bytes[..error.valid_up_to()].iter().filter(|byte| **byte == b'\n').count()),
                    message: "this is not UTF-8, probably a Windows code page (ANSI): save the file as UTF-8".into(),
                });
            }
        };
        let units: Vec<u16> = bytes.chunks_exact(2).map(|pair| unit([pair[0], pair[1]])).collect();
        match String::from_utf16(&units) {
            Ok(text) if bytes.len() % 2 == 0 => Ok(Self::new(path, &text)),
            _ => Err(Problem { file: path.into(), line: None, message: "is damaged UTF-16: save it as UTF-8".into() }),
        }
    }

    pub fn line(&self, span: &Range<usize>) -> usize {
        1 + self.line_ends.partition_point(|end| *end < span.start)
    }

    pub fn problem(&self, span: &Range<usize>, message: impl Into<String>) -> Problem {
        Problem { file: self.path.clone(), line: Some(self.line(span)), message: message.into() }
    }

    /// A TOML error, told by its likely cause where the line shows one.
    pub fn toml_problem(&self, error: &toml::de::Error) -> Problem {
        let span = error.span().unwrap_or(0..0);
        let line = self.line(&span);
        let start = line.checked_sub(2).map_or(0, |previous| self.line_ends[previous] + 1);
        let text = &self.text[start..self.line_ends.get(line - 1).copied().unwrap_or(self.text.len())];
        let code = text.split('#').next().unwrap_or(text);
        let message = match error.message() {
            message if message.contains("field") || message.contains("variant") => message.to_owned(),
            _ if code.contains(['“', '”', '„', '‘', '’', '«', '»']) => {
                "curly quotes, as a word processor writes them: type straight ones (\")".to_owned()
            }
            _ if code.contains(['\u{A0}', '\u{202F}', '\u{200B}', '\u{3000}', '\u{FEFF}']) => {
                "a no-break or invisible space, as pasted from a web page: type the line again".to_owned()
            }
            "duplicate key" if code.trim_start().starts_with('[') => {
                "this heading is there twice; a heading that repeats takes double brackets, as in [[bus]]".to_owned()
            }
            message if message.contains("escape") => format!("{message}; write a backslash as \\\\"),
            message if ["number", "newline", "quoted"].iter().any(|word| message.contains(word)) => {
                format!("{message}; text and durations go in straight quotes, as in \"10s\"")
            }
            message => message.to_owned(),
        };
        self.problem(&span, message)
    }
}

/// Keeps a text on one line of a log or terminal.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() }).collect()
}

/// A spreadsheet runs a cell that starts like a formula, quoted or not. Where its separator is the semicolon, a
/// cell also starts after each of those.
pub fn spreadsheet_text(text: &str) -> String {
    let guard = |cell: &str| {
        let is_formula = cell.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']);
        format!("{}{cell}", if is_formula { "'" } else { "" })
    };
    printable(text).split_inclusive(';').map(guard).collect()
}

pub fn capitalized(text: &str) -> String {
    let mut rest = text.chars();
    rest.next().map(|first| first.to_ascii_uppercase()).into_iter().chain(rest).collect()
}

/// A name without case or punctuation.
pub fn squash(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The known name that `name` is most likely a slip for.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name: String = name.to_lowercase().chars().take(64).collect();
    let scored = known.into_iter().map(|known| (strsim::jaro_winkler(&name, &known.to_lowercase()), known));
    scored
        .filter(|(score, _)| *score > 0.7)
        .reduce(|best, next| if next.0 > best.0 { next } else { best })
        .map(|best| best.1)
}

/// "did you mean …?", or else the choices.
pub fn suggest(name: &str, known: &[&str]) -> String {
    match nearest(name, known.iter().copied()) {
        Some(nearest) => format!("did you mean {nearest:?}?"),
        None if known.is_empty() => "there is none".to_owned(),
        None => format!(
            "choose from {}{}",
            known[..known.len().min(30)].join(", "),
            if known.len() > 30 { ", …" } else { "" }
        ),
    }
}

pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let text = text.trim();
    if text.parse::<f64>().is_ok_and(|number| number != 0.0) {
        return Err(format!("{text} has no unit: write \"{text}s\" for seconds or \"{text}ms\" for milliseconds"));
    }
    // Lower case first: to the parser, "M" is a month.
    match humantime::parse_duration(&text.to_lowercase().replace(char::is_whitespace, " ")) {
        Ok(duration) if duration <= MAX_DURATION => Ok(duration),
        Ok(_) => Err(format!("{text:?} is longer than a year")),
        Err(_) => Err(format!("{text:?} is not a duration: write it like \"500ms\", \"1.5s\" or \"10m\"")),
    }
}

/// Reads "SCHEME://HOST:PORT", whatever the scheme. `forms` tells how to write it.
pub fn parse_host_and_port(text: &str, default_port: Option<u16>, forms: &str) -> Result<(String, u16), String> {
    let (scheme, rest) = text.split_once("://").unwrap_or_default();
    let rest = rest.trim_end_matches('/');
    let (host, port) = match rest.rsplit_once(':') {
        Some((host, port)) if !rest.ends_with(']') => (host, port.parse().ok()),
        _ => (rest, default_port),
    };
    let host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(ipv6) => ipv6,
        None if host.contains(':') => {
            return Err(format!("put an IPv6 address in brackets: {scheme}://[::1]:{}", default_port.unwrap_or(502)));
        }
        None => host,
    };
    if host.is_empty() || !host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_:%".contains(c)) {
        return Err(format!("{host:?} is not a host name or address: {forms}"));
    }
    let port = port.ok_or_else(|| format!("{text:?} needs a port number up to 65535: {forms}"))?;
    Ok((host.to_owned(), port))
}

/// Reads a list such as "1-24,30", within `1..=last`, in rising order.
pub fn parse_list(text: &str, last: u16) -> Result<Vec<u16>, String> {
    let mut chosen = vec![false; usize::from(last) + 1];
    for part in text.split([',', ';']).map(str::trim).filter(|part| !part.is_empty()) {
        let (from, to) = part.split_once(['-', '–']).unwrap_or((part, part));
        match (from.trim().parse::<u16>(), to.trim().parse::<u16>()) {
            (Ok(from @ 1..), Ok(to)) if from <= to && to <= last => chosen[from.into()..=to.into()].fill(true),
            _ => {
                return Err(format!(
                    "{part:?} is not a number or rising range from 1 to {last}: write it like \"1-8,12\""
                ));
            }
        }
    }
    Ok((1..=last).filter(|number| chosen[usize::from(*number)]).collect())
}
