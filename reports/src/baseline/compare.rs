//! What differs between two sets of responses.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use mbspec_profile::Profile;
use mbspec_suites::{Depth, Pattern, Setup, generate_where};
use mbspec_wire::{Direction, ExceptionCode, Unit, pdu};

use super::Baseline;
use crate::explain::request_in_words;

/// The first place at which a case differs. Each text is a baseline's line with its meaning.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Change {
    pub id: String,
    pub request: Option<String>,
    pub before: String,
    pub now: String,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Comparison {
    pub same: usize,
    pub changed: Vec<Change>,
    /// Run now, and not before.
    pub new: Vec<String>,
    /// No longer cases of the profile.
    pub gone: Vec<String>,
    /// Still cases of the profile, but skipped or left out this time.
    pub not_run: Vec<String>,
}

impl Comparison {
    pub fn shares_nothing(&self) -> bool {
        self.same == 0 && self.changed.is_empty()
    }

    /// With no case in common, nothing is shown to be unchanged.
    pub fn is_unchanged(&self) -> bool {
        self.same > 0 && self.changed.is_empty()
    }
}

fn explained(profile: &Profile, line: Option<&String>) -> String {
    let Some((mark, body)) = line.and_then(|line| line.split_once(' ')) else { return "nothing more".to_owned() };
    let direction = match mark {
        ">" => Direction::Request,
        "<" => Direction::Reply,
        _ => return format!("breaks {body}"),
    };
    let unit_len = profile.framing.head_len().min(if profile.framing.is_serial() { 2 } else { 1 });
    let meaning = Pattern::try_from(body.to_owned()).ok().and_then(|frame| {
        let (unit, pdu) = frame.bytes().split_at_checked(unit_len)?;
        let unit = Unit(unit.iter().fold(0, |unit, &byte| unit << 8 | u16::from(byte)));
        Some(match (direction, pdu::function(pdu)?) {
            (Direction::Request, _) => {
                request_in_words(profile, &profile.framing.encode(0, unit, pdu)).replace("transaction 0000, ", "")
            }
            (_, function) if function.is_exception() => ExceptionCode(*pdu.get(1)?).to_string(),
            (_, function) => format!("a normal reply to {}", function),
        })
    });
    let shown: Vec<&str> = body.split(' ').collect();
    let bytes = if shown.len() > 32 { format!("{} ...", shown[..32].join(" ")) } else { body.to_owned() };
    meaning.map_or(bytes.clone(), |meaning| format!("{bytes}  ({meaning})"))
}

impl Baseline {
    /// How `now`, a run with this profile, differs from `self`.
    pub fn compare(&self, now: &Self, profile: &Profile) -> Comparison {
        let mut comparison = Comparison::default();
        for (id, lines) in &now.cases {
            match self.cases.get(id) {
                None => comparison.new.push(id.clone()),
                Some(before) if before == lines => comparison.same += 1,
                Some(before) => {
                    let at = before.iter().zip(lines).take_while(|(before, now)| before == now).count();
                    let request = lines[..at]
                        .last()
                        .filter(|line| line.starts_with('>'))
                        .map(|line| explained(profile, Some(line)));
                    comparison.changed.push(Change {
                        id: id.clone(),
                        request,
                        before: explained(profile, before.get(at)),
                        now: explained(profile, lines.get(at)),
                    });
                }
            }
        }
        let absent: BTreeSet<&str> =
            self.cases.keys().filter(|id| !now.cases.contains_key(*id)).map(String::as_str).collect();
        let mut existing = BTreeSet::new();
        if !absent.is_empty() {
            generate_where(
                Setup::new(profile, Depth::Exhaustive),
                |id, _| absent.contains(id),
                |case| {
                    existing.insert(case.id);
                    if existing.len() == absent.len() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
                },
            );
        }
        (comparison.not_run, comparison.gone) =
            absent.into_iter().map(str::to_owned).partition(|id| existing.contains(id));
        comparison
    }
}
