//! A baseline as a text file.

use std::fmt;
use std::io::Write;
use std::path::Path;

use mbspec_profile::document::{FORMAT, check_format};
use mbspec_profile::text::printable;
use mbspec_suites::Pattern;
use mbspec_wire::Framing;

use super::Baseline;
use crate::{ReportError, unwritable};

pub const LIMIT_MEBIBYTES: u64 = 512;
const FRAMINGS: [(&str, Framing); 4] =
    [("rtu", Framing::Rtu), ("rtu-extended", Framing::RtuExtended), ("ascii", Framing::Ascii), ("tcp", Framing::Tcp)];
const WORDS: [&str; 9] = ["raw", "nothing", "silence", "closed", "late", "garbled", "surplus", "varies", "anything"];

impl fmt::Display for Baseline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "# An mbspec baseline. > request, < response (unit and PDU), ! requirement broken, ?? not compared."
        )?;
        let framing = FRAMINGS.iter().find(|(_, framing)| *framing == self.framing).map_or("", |(name, _)| name);
        writeln!(f, "format = {FORMAT}\ndevice = {}\nframing = {framing}", self.device)?;
        self.cases.iter().try_for_each(|(id, lines)| write!(f, "\n[{id}]\n{}\n", lines.join("\n")))
    }
}

/// A frame line with its words in lower case and its bytes in upper.
fn frame_line(tokens: &str) -> Result<String, String> {
    let canonical = |token: &str| match WORDS.iter().find(|word| word.eq_ignore_ascii_case(token)) {
        Some(&word) => Ok(word.to_owned()),
        None => Pattern::try_from(token.to_owned())
            .map(|byte| byte.to_string())
            .map_err(|_| format!("{token:?} is neither a byte in hex nor a word that baselines use")),
    };
    Ok(tokens.split_whitespace().map(canonical).collect::<Result<Vec<_>, _>>()?.join(" "))
}

#[derive(Default)]
struct Parser {
    has_format: bool,
    device: Option<String>,
    framing: Option<Framing>,
    cases: std::collections::BTreeMap<String, Vec<String>>,
    open: Option<String>,
}

impl Parser {
    fn setting(&mut self, key: &str, value: &str) -> Result<(), String> {
        match key {
            "format" => {
                self.has_format = check_format("baseline", value.parse().ok())
                    .map(|()| true)
                    .map_err(|problem| format!("{}; {}", problem.message, problem.help))?
            }
            "device" => self.device = Some(value.to_owned()),
            "framing" => {
                self.framing = Some(
                    FRAMINGS
                        .iter()
                        .find(|(name, _)| name.eq_ignore_ascii_case(value))
                        .ok_or(format!("there is no framing {value:?}"))?
                        .1,
                )
            }
            _ => {
                return Err(format!(
                    "unknown key {key:?}; {}",
                    mbspec_profile::did_you_mean(key, ["format", "device", "framing"])
                        .unwrap_or("is this a baseline?".into())
                ));
            }
        }
        Ok(())
    }

    fn line(&mut self, line: &str) -> Result<(), String> {
        let mut characters = line.chars();
        let entry = match (characters.next(), characters.as_str().trim()) {
            (None | Some('#'), _) => return Ok(()),
            _ if ["<<<<<<<", ">>>>>>>", "======="].iter().any(|marker| line.starts_with(marker)) => {
                return Err("it holds an unresolved merge conflict".into());
            }
            _ if !self.has_format && !line.to_lowercase().starts_with("format") => {
                return Err(format!("this is not a baseline: it does not begin with `format = {FORMAT}`"));
            }
            (Some('['), rest) => {
                let id = rest.strip_suffix(']').ok_or("the case id lacks its closing bracket")?.trim().to_lowercase();
                self.open = Some(id.clone());
                return self.cases.insert(id, Vec::new()).map_or(Ok(()), |_| Err("this case is listed twice".into()));
            }
            (Some(mark @ ('<' | '>')), rest) => format!("{mark} {}", frame_line(rest)?),
            (Some('!'), rest) => format!("! {}", rest.to_lowercase()),
            _ => {
                let (key, value) =
                    line.split_once('=').ok_or("a line begins with [, >, <, ! or #, or is `key = value`")?;
                return self.setting(&key.trim().to_lowercase(), value.trim());
            }
        };
        self.open
            .as_ref()
            .and_then(|id| self.cases.get_mut(id))
            .map(|lines| lines.push(entry))
            .ok_or_else(|| "it comes before the first [case]".into())
    }
}

impl Baseline {
    pub fn parse(origin: &str, text: &str) -> Result<Self, ReportError> {
        let mut parser = Parser::default();
        for (index, line) in text.lines().enumerate() {
            parser.line(line.trim()).map_err(|problem| {
                ReportError::Input(printable(&format!("{origin}, line {}: {problem}", index + 1)))
            })?;
        }
        let (device, framing) = parser.device.zip(parser.framing).ok_or_else(|| {
            ReportError::Input(format!("{origin} is not a baseline: it lacks `format`, `device` or `framing`"))
        })?;
        Ok(Self { cases: parser.cases, ..Self::empty(&device, framing) })
    }

    /// Replaces the file in one step, so that a failure leaves the old one whole.
    pub fn save(&self, path: &Path) -> Result<(), ReportError> {
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let draft = path.with_added_extension("new");
        let write = || {
            path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
            let mut file = std::io::BufWriter::new(std::fs::File::create(&draft)?);
            write!(file, "{self}")?;
            file.into_inner()?.sync_all()?;
            std::fs::rename(&draft, &path)
        };
        write().inspect_err(|_| _ = std::fs::remove_file(&draft)).map_err(unwritable(&path))
    }
}
