//! A baseline as a text file.

use std::collections::BTreeMap;
use std::fmt;
use std::io::Write;
use std::path::Path;

use mbspec_record::explain::Snapshot;
use mbspec_record::text::{did_you_mean, printable};
use mbspec_record::{FORMAT, check_format};

use super::Baseline;
use crate::{ReportError, unwritable};

pub const LIMIT_MEBIBYTES: u64 = 512;
/// A comment and not a key, so that every version can read the file.
const MADE_BY: &str = "# Made by mbspec ";

impl<P: Snapshot> fmt::Display for Baseline<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "# An mbspec baseline. {}, ! requirement broken, ?? not compared.", P::LEGEND)?;
        if let Some(version) = &self.version {
            writeln!(f, "{MADE_BY}{version}")?;
        }
        let framing = P::FRAMINGS.iter().find(|(_, framing)| *framing == self.framing).map_or("", |(name, _)| name);
        writeln!(f, "format = {FORMAT}\ndevice = {}\nframing = {framing}", self.device)?;
        for (id, lines) in &self.cases {
            write!(f, "\n[{id}]\n{}\n", lines.join("\n"))?;
        }
        Ok(())
    }
}

/// A frame line as the protocol spells it.
fn frame_line<P: Snapshot>(tokens: &str) -> Result<String, String> {
    let spelt = |token: &str| {
        P::spelling(token).ok_or_else(|| format!("{token:?} is neither a byte in hex nor a word that baselines use"))
    };
    Ok(tokens.split_whitespace().map(spelt).collect::<Result<Vec<_>, _>>()?.join(" "))
}

struct Parser<P: Snapshot> {
    has_format: bool,
    device: Option<String>,
    framing: Option<P::Framing>,
    cases: BTreeMap<String, Vec<String>>,
    open: Option<String>,
}

impl<P: Snapshot> Parser<P> {
    fn setting(&mut self, key: &str, value: &str) -> Result<(), String> {
        match key {
            "format" => {
                check_format("baseline", value.parse().ok()).map_err(|unknown| unknown.to_string())?;
                self.has_format = true;
            }
            "device" => self.device = Some(value.to_owned()),
            "framing" => {
                let known = P::FRAMINGS.iter().find(|(name, _)| name.eq_ignore_ascii_case(value));
                let &(_, framing) = known.ok_or_else(|| format!("there is no framing {value:?}"))?;
                self.framing = Some(framing);
            }
            _ => {
                let hint = did_you_mean(key, ["format", "device", "framing"]).unwrap_or("is this a baseline?".into());
                return Err(format!("unknown key {key:?}; {hint}"));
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
            (Some(mark @ ('<' | '>')), rest) => format!("{mark} {}", frame_line::<P>(rest)?),
            (Some('!'), rest) => format!("! {}", rest.to_lowercase()),
            _ => {
                let (key, value) =
                    line.split_once('=').ok_or("a line begins with [, >, <, ! or #, or is `key = value`")?;
                return self.setting(&key.trim().to_lowercase(), value.trim());
            }
        };
        let lines = self.open.as_ref().and_then(|id| self.cases.get_mut(id));
        lines.ok_or("it comes before the first [case]")?.push(entry);
        Ok(())
    }
}

impl<P: Snapshot> Baseline<P> {
    pub fn parse(origin: &str, text: &str) -> Result<Self, ReportError> {
        let mut parser =
            Parser::<P> { has_format: false, device: None, framing: None, cases: BTreeMap::new(), open: None };
        for (index, line) in text.lines().enumerate() {
            parser.line(line.trim()).map_err(|problem| {
                ReportError::Input(printable(&format!("{origin}, line {}: {problem}", index + 1)))
            })?;
        }
        let (device, framing) = parser.device.zip(parser.framing).ok_or_else(|| {
            ReportError::Input(format!("{origin} is not a baseline: it lacks `format`, `device` or `framing`"))
        })?;
        let version =
            text.lines().find_map(|line| line.trim().strip_prefix(MADE_BY)).map(|version| printable(version.trim()));
        Ok(Self { version, cases: parser.cases, ..Self::empty(&device, framing) })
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
