//! One file a family: the map that follows from its parameters, and the clauses of its manual.

pub mod ac31;
pub mod ac500;
pub mod cm_ptp;
pub mod cp341;
pub mod documents;
pub(crate) mod modbus;
pub mod modbus_pn;

use mbspec_wire::{Parity, Span, Table};

pub use crate::file::Family;
use crate::file::FramingName;
use crate::{Manual, Problem, Profile, Proviso, marks};

/// What a profile of the family means by the keys that it leaves out.
pub(crate) struct Defaults {
    /// All that it speaks, the usual one first.
    pub(crate) framings: &'static [FramingName],
    pub(crate) unit: Option<u16>,
    pub(crate) baud: u32,
    pub(crate) parity: Parity,
    pub(crate) timeout_ms: u32,
}

struct Definition {
    manual: Manual,
    provisos: &'static [Proviso],
    defaults: Defaults,
    describe: fn(&mut Profile) -> Result<(), Problem>,
}

impl Family {
    fn definition(self) -> &'static Definition {
        match self {
            Self::Modbus => &modbus::FAMILY,
            Self::Cp341 | Self::Cp441 => &cp341::FAMILY,
            Self::CmPtp => &cm_ptp::FAMILY,
            Self::Ac500 => &ac500::FAMILY,
            Self::ModbusPn => &modbus_pn::FAMILY,
        }
    }

    pub fn manual(self) -> &'static Manual {
        &self.definition().manual
    }

    pub fn provisos(self) -> &'static [Proviso] {
        self.definition().provisos
    }

    pub(crate) fn defaults(self) -> &'static Defaults {
        &self.definition().defaults
    }

    pub(crate) fn describe(self, profile: &mut Profile) -> Result<(), Problem> {
        if self != Self::Modbus {
            marks::check_marks_only(&profile.file)?;
        }
        (self.definition().describe)(profile)
    }
}

/// The section with a vendor's parameters, which its family cannot do without.
fn required<T: Clone>(section: &Option<T>, name: &str, family: Family) -> Result<T, Problem> {
    section.clone().ok_or_else(|| {
        Problem::new(
            "family",
            format!("family {family} needs a [{name}] section"),
            format!("see `mbspec profile show {family}` for an example"),
        )
    })
}

/// The table behind a Siemens `data_type`.
pub(crate) fn siemens_table(data_type: u16) -> Option<Table> {
    Table::PRIMARY.get(usize::from(data_type).checked_sub(1)?).copied()
}

/// The positions of two entries that overlap, the later one second.
fn overlapping(entries: impl IntoIterator<Item = (usize, Table, Span)>) -> Option<(usize, usize)> {
    let mut sorted: Vec<_> = entries.into_iter().collect();
    sorted.sort_by_key(|&(_, table, span)| (table, span));
    let pair = sorted.windows(2).find(|pair| pair[0].1 == pair[1].1 && pair[0].2.overlap(pair[1].2).is_some())?;
    Some((pair[0].0.min(pair[1].0), pair[0].0.max(pair[1].0)))
}
